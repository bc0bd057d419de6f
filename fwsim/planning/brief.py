"""The former name of `DesignOptions`."""

from fwsim.planning.options import DesignOptions

Brief = DesignOptions
