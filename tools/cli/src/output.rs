// SPDX-License-Identifier: GPL-2.0

//! Printing results and failures, as text or as JSON.

use std::io::{self, Write};
use std::process::ExitCode;

use serde::Serialize;

use crate::failure::{During, Failure, Result};
use crate::text::is_unprintable;

/// What a command has to say. Its JSON is its serialised form.
pub trait Report: Serialize {
    /// The same for people.
    fn lines(&self) -> Vec<String>;
}

/// The report of a command that has nothing to say about a partition but that it is done.
#[derive(Serialize)]
pub struct Done {
    pub id: u64,
}

impl Report for Done {
    fn lines(&self) -> Vec<String> {
        Vec::new()
    }
}

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    pub fn print(self, report: &impl Report) -> Result<()> {
        if self.json {
            return self.print_json(report);
        }
        let text: String = report.lines().into_iter().map(|it| it + "\n").collect();
        write_out(text.as_bytes())
    }

    pub fn print_json(self, value: &impl Serialize) -> Result<()> {
        write_out(json_line(value)?.as_bytes())
    }

    pub fn fail(self, error: &Failure) -> ExitCode {
        #[derive(Serialize)]
        struct Envelope<'a> {
            error: &'a Failure,
        }

        // If these fail too, the exit code is all that is left.
        let _ = writeln!(io::stderr(), "rtpart: {}", error.message);
        if self.json && !error.follows_report {
            let _ = self.print_json(&Envelope { error });
        }
        u8::from(error.exit_code).into()
    }
}

/// Writes to standard output. A reader that has seen enough, as `head` has, ends the command.
pub fn write_out(bytes: &[u8]) -> Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
            std::process::exit(128 + libc::SIGPIPE)
        }
        outcome => outcome.during("writing the output"),
    }
}

/// JSON lets DEL, the C1 controls and bidirectional overrides through, so this escapes them too.
fn json_line(value: &impl Serialize) -> Result<String> {
    let json = serde_json::to_string(value).map_err(io::Error::from)?;
    let mut line = String::with_capacity(json.len() + 1);
    for character in json.chars() {
        if is_unprintable(character) {
            let mut units = [0; 2];
            let units = character.encode_utf16(&mut units).iter();
            line.extend(units.map(|unit| format!("\\u{unit:04x}")));
        } else {
            line.push(character);
        }
    }
    Ok(line + "\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_has_no_raw_control_and_reads_back_the_same() {
        let text = "\x1b\x7f\u{9b}\u{202e}\u{e0041}\"é";
        let line = json_line(&text).unwrap();
        assert_eq!(
            line.trim_end(),
            r#""\u001b\u007f\u009b\u202e\udb40\udc41\"é""#
        );
        assert_eq!(serde_json::from_str::<String>(&line).unwrap(), text);
    }
}
