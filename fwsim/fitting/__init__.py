"""The one path of `fwsim fit`: options, tables, groups, fits, remarks and outputs."""
