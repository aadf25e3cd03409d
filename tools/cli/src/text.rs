// SPDX-License-Identifier: GPL-2.0

//! Text that is safe on a terminal, and lines up there.

use std::ffi::OsString;
use std::fmt::{self, Display};
use std::os::unix::ffi::OsStringExt;

use serde::ser::{Serialize, SerializeStruct, Serializer};
use unicode_width::UnicodeWidthStr;

/// Whether a character would drive a terminal, reorder the line, or pass for a space or for nothing.
pub fn is_unprintable(character: char) -> bool {
    character.is_control()
        || (character.is_whitespace() && character != ' ')
        || matches!(character, '\u{ad}' | '\u{61c}' | '\u{200b}'..='\u{200f}'
            | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{feff}'
            | '\u{e0000}'..='\u{e007f}')
}

/// Spells unprintable characters as the shell's `$'...'` reads them.
pub fn escape_controls(text: &str) -> String {
    let spell = |character: char| match is_unprintable(character) {
        true => character.to_string().as_bytes().escape_ascii().to_string(),
        false => character.to_string(),
    };
    text.chars().map(spell).collect()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A partition's name: any bytes. Two different names never print alike.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name(pub Vec<u8>);

impl From<OsString> for Name {
    fn from(word: OsString) -> Self {
        Self(word.into_vec())
    }
}

impl Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.utf8_chunks().try_for_each(|chunk| {
            let valid = escape_controls(&chunk.valid().replace('\\', r"\\"));
            write!(f, "{valid}{}", chunk.invalid().escape_ascii())
        })
    }
}

/// To be flattened into its owner: `name` to read, and `name_hex` for the exact bytes.
impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Name", 2)?;
        fields.serialize_field("name", &String::from_utf8_lossy(&self.0))?;
        fields.serialize_field("name_hex", &hex(&self.0))?;
        fields.end()
    }
}

pub fn or_dash(value: Option<impl Display>) -> String {
    value.map_or_else(|| "-".into(), |value| value.to_string())
}

/// The items with `separator` between them, or a dash for none.
pub fn joined(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    or_dash((!items.is_empty()).then(|| items.join(separator)))
}

/// Lines up columns. `alignment` has `<` or `>` for each.
pub fn table<const N: usize>(alignment: &str, rows: &[[String; N]]) -> Vec<String> {
    let widest = |column: usize| rows.iter().map(|row| row[column].width()).max();
    let widths: [usize; N] = std::array::from_fn(|column| widest(column).unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).zip(alignment.chars());
        let padded = cells.map(|((cell, width), side)| {
            let padding = " ".repeat(width - cell.width());
            match side {
                '>' => padding + cell,
                _ => cell.clone() + &padding,
            }
        });
        joined(padded, "  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(bytes: &[u8]) -> String {
        Name(bytes.to_vec()).to_string()
    }

    #[test]
    fn names_print_as_the_shell_would_quote_them() {
        assert_eq!(shown("größe 帧 'a'".as_bytes()), "größe 帧 'a'");
        assert_eq!(shown(b"\x1b[2J\n\t\x7f"), r"\x1b[2J\n\t\x7f");
        assert_eq!(shown(b"a\xff\xc3"), r"a\xff\xc3");
        assert_eq!(shown("\u{9b}\u{202e}".as_bytes()), r"\xc2\x9b\xe2\x80\xae");
        assert_eq!(shown("a\u{a0}b".as_bytes()), r"a\xc2\xa0b");
        assert_ne!(shown(br"\n"), shown(b"\n"));
    }

    #[test]
    fn json_keeps_the_bytes_of_a_name() {
        let json = serde_json::to_string(&Name(b"a\xff".to_vec())).unwrap();
        assert_eq!(json, "{\"name\":\"a\u{fffd}\",\"name_hex\":\"61ff\"}");
    }

    #[test]
    fn columns_line_up_by_width_on_the_screen() {
        let rows = [["帧帧", "1"], ["abc", "100"]].map(|row| row.map(String::from));
        assert_eq!(table("<>", &rows), ["帧帧    1", "abc   100"]);
    }
}
