"""From a text file's bytes to its characters."""

import codecs
import logging
import re
import unicodedata

from fwsim.errors import InputError

logger = logging.getLogger(__name__)

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp932", "gb18030", "cp949", "cp950", "mac_roman"]
CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
# What other alphabets look like when read as Western: runs of accents, or symbols inside words.
NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{3}|[A-Za-z][\x80-\x9f¡-¬®¯¹³¼-¿ƒ„…†‡\u02c6‰Ž][a-z]")
SAMPLE_BYTES = 65_536


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """The file's text. A byte-order mark outranks `encoding`, which outranks a guess."""
    marked = next((codec for mark, codec in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not known. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeDecodeError as error:
        _refuse_binary(data[:SAMPLE_BYTES].decode(known or "latin-1", "replace"), name)
        if known or _mostly_utf8(data):
            line = data[: error.start].decode(known or "utf-8", "replace").count("\n") + 1
            raise InputError(
                f"{name}, line {line}: this is not {known or 'utf-8'} text. "
                "Save the file as CSV UTF-8, or name its encoding with --encoding."
            ) from None
        text = _decode_code_page(data, name)
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # old exporters pad the end
    _refuse_binary(text[:SAMPLE_BYTES], name)
    return text


def _refuse_binary(text: str, name: str) -> None:
    if CONTROL_CHARACTER.search(text.rstrip("\x00")):
        raise InputError(f"{name} is not a text file or a table. Save it as CSV, .xlsx or Parquet.")


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators in UTF-16 leave every second byte zero."""
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _mostly_utf8(data: bytes) -> bool:
    """A file pasted together from two encodings would spell one label in two ways."""
    text = data.decode("utf-8", "replace")
    invalid = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - invalid >= invalid


def _decode_code_page(data: bytes, name: str) -> str:
    # Only cells beyond ASCII say anything about the code page, and numbers would drown them.
    cells = dict.fromkeys(re.split(rb"[,;\t\r\n]", data[: 16 * SAMPLE_BYTES]))
    sample = b" ".join(cell for cell in cells if not cell.isascii())
    code_page = _guess_code_page(sample)
    try:
        text = data.decode(code_page)
    except UnicodeDecodeError:
        raise InputError(
            f"{name}: cannot tell how the text is encoded. "
            "Save the file as CSV UTF-8, or name its encoding with --encoding."
        ) from None
    if word := re.search(r"[A-Za-z]{0,20}[^\x00-\x7f\W]\w{0,20}", text):
        logger.warning(
            "%s is not UTF-8, so it was read as %s. If %r is misspelled, set --encoding.",
            name,
            code_page,
            unicodedata.normalize("NFC", word[0]),
        )
    return text


def _guess_code_page(sample: bytes) -> str:
    # On a few short words the detector often mistakes plain Western text, so that is tried first.
    western = sample.decode("cp1252", "replace")
    if "\ufffd" not in western and not NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=CODE_PAGES).best()
    return best.encoding if best else "cp1252"
