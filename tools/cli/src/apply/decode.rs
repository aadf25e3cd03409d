// SPDX-License-Identifier: GPL-2.0

//! A file's bytes as text, however an editor saved it.

use super::Mistake;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, Mistake> {
    // With no mark, UTF-16 shows by its zeros: a TOML file starts with an ASCII character.
    let (text, whole) = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => {
            let valid = bytes.utf8_chunks().next().map_or("", |it| it.valid());
            (valid.to_owned(), valid.len() == bytes.len())
        }
    };
    let text = text.trim_start_matches('\u{feff}');
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    match text.find('\0').or((!whole).then_some(text.len())) {
        None => Ok(text),
        Some(offset) => Err(Mistake::at(
            &text,
            offset,
            "this is neither UTF-8 nor UTF-16; save the file as UTF-8",
        )),
    }
}

/// The text up to the first fault, and whether there was none.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> (String, bool) {
    let units = bytes.chunks_exact(2).map(|pair| unit([pair[0], pair[1]]));
    let text: String = char::decode_utf16(units).map_while(Result::ok).collect();
    let whole = text.encode_utf16().count() * 2 == bytes.len();
    (text, whole)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "a = 1\nb = \"größe 🎞\"\n";

    #[test]
    fn every_encoding_and_line_end_gives_the_same_text() {
        for mark in ["", "\u{feff}"] {
            for line_end in ["\n", "\r\n", "\r"] {
                let text = mark.to_owned() + &TEXT.replace('\n', line_end);
                let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [little, big, text.into_bytes()] {
                    assert_eq!(decode(&bytes).unwrap(), TEXT, "{bytes:x?}");
                }
            }
        }
    }

    #[test]
    fn other_encodings_are_refused_with_their_line() {
        let line = |bytes| decode(bytes).unwrap_err().line;
        assert_eq!(line(b"a = 1\r\nb = \"gr\xf6\xdfe\"\r\n"), 2);
        assert_eq!(line(b"\xff\xfe\0\0a\0\0\0"), 1);
        assert_eq!(line(b"a\0\n\0\n\0\0\xd8a\0"), 3);
        assert_eq!(line(b"a\0\n\0b"), 2);
    }
}
