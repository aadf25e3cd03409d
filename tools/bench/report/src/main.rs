// SPDX-License-Identifier: GPL-2.0

//! Turns the figures in a directory into tables, verdicts and a plot.
//!
//! Usage: `bench-report DIR PART...` prints those parts, and `bench-report DIR --manual PAGE` puts
//! all of them between the marks in `PAGE`, with the plot beside it.

mod figures;
mod plot;
mod tables;
mod targets;

use std::path::Path;
use std::{env, fs};

use anyhow::{bail, Context, Result};

use figures::Figures;
use targets::Target;

struct Part {
    name: &'static str,
    heading: &'static str,
    /// What each table shows, and the figures in each of its cells.
    tables: &'static [(&'static str, &'static [&'static str])],
    targets: fn(&Figures) -> Result<Vec<Target>>,
}

const PARTS: [Part; 6] = [
    Part {
        name: "native",
        heading: "On this machine, in nanoseconds",
        tables: &[("ns for a get and a return", &["time"])],
        targets: targets::native,
    },
    Part {
        name: "python",
        heading: "Python",
        tables: &[("ns to make and end one, by", &["python"])],
        targets: targets::python,
    },
    Part {
        name: "frames",
        heading: "Publishers and readers",
        tables: &[
            ("ns for a frame", &["frame time"]),
            ("Instructions for a frame", &["frame count"]),
            ("Instructions of the worst publish", &["worst publish"]),
        ],
        targets: targets::frames,
    },
    Part {
        name: "best",
        heading: "In the guest, in instructions: the best case",
        tables: &[
            ("Instructions for a get and a return", &["best"]),
            ("For comparison", &["yardsticks"]),
            ("Instructions for an allocation and its close", &["heaps"]),
        ],
        targets: targets::best,
    },
    Part {
        name: "worst",
        heading: "In the guest, in instructions: the worst case",
        tables: &[
            (
                "Instructions of the worst get / return",
                &["worst get", "worst return"],
            ),
            ("With more threads", &["crowded"]),
        ],
        targets: targets::worst,
    },
    Part {
        name: "scaling",
        heading: "In the guest, in instructions: by the number of blocks",
        tables: &[
            ("Instructions, by path and blocks", &["life"]),
            (
                "Another partition's user meanwhile, at worst",
                &["bystander"],
            ),
            ("Bytes of ledger, by blocks", &["ledger"]),
        ],
        targets: targets::scaling,
    },
];

impl Part {
    fn read(&self, dir: &Path) -> Result<Figures> {
        let path = dir.join(self.name).with_extension("tsv");
        let text = fs::read_to_string(&path);
        Figures::parse(
            &text.with_context(|| format!("the part called {} has not been run", self.name))?,
        )
    }

    fn text(&self, figures: &Figures) -> Result<String> {
        let mut paragraphs = Vec::new();
        if !figures.notes.is_empty() {
            paragraphs.push(figures.notes.join("\n") + "\n");
        }
        for (corner, tables) in self.tables {
            paragraphs.push(tables::grid(figures, corner, tables)?);
        }
        Ok(paragraphs.join("\n"))
    }
}

/// Replaces what lies between `<!-- NAME -->` and `<!-- /NAME -->`.
fn splice(page: &str, name: &str, text: &str) -> Result<String> {
    let (open, close) = (format!("<!-- {name} -->"), format!("<!-- /{name} -->"));
    let (before, rest) = page
        .split_once(&open)
        .with_context(|| format!("the page has no {open}"))?;
    let (_, after) = rest
        .split_once(&close)
        .with_context(|| format!("the page has no {close}"))?;
    Ok(format!("{before}{open}\n\n{text}\n{close}{after}"))
}

fn write_manual(dir: &Path, path: &Path) -> Result<()> {
    let (mut page, mut targets) = (fs::read_to_string(path)?, Vec::new());
    for part in &PARTS {
        let figures = part.read(dir)?;
        page = splice(&page, part.name, &part.text(&figures)?)?;
        targets.extend((part.targets)(&figures)?);
    }
    fs::write(path, splice(&page, "targets", &targets::table(&targets))?)?;
    Ok(svg::save(
        path.with_extension("svg"),
        &plot::draw(&PARTS[0].read(dir)?)?,
    )?)
}

fn print(dir: &Path, names: &[&str]) -> Result<()> {
    let mut targets = Vec::new();
    for part in PARTS.iter().filter(|part| names.contains(&part.name)) {
        let figures = part.read(dir)?;
        println!("## {}\n\n{}", part.heading, part.text(&figures)?);
        targets.extend((part.targets)(&figures)?);
        if part.name == "native" {
            let plot = dir.join("native.svg");
            svg::save(&plot, &plot::draw(&figures)?)?;
            println!("The plot is {}.\n", plot.display());
        }
    }
    print!("## Targets\n\n{}", targets::table(&targets));
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [dir, "--manual", page] => write_manual(Path::new(dir), Path::new(page)),
        [dir, names @ ..] if !names.is_empty() => print(Path::new(dir), names),
        _ => bail!("usage: bench-report DIR PART... | bench-report DIR --manual PAGE"),
    }
}

#[cfg(test)]
mod tests {
    use super::splice;

    #[test]
    fn only_what_lies_between_the_marks_is_replaced() {
        let page = splice("a\n<!-- x -->old<!-- /x -->\nb", "x", "new\n").unwrap();
        assert_eq!(page, "a\n<!-- x -->\n\nnew\n\n<!-- /x -->\nb");
        assert_eq!(splice(&page, "x", "new\n").unwrap(), page);
        assert!(splice(&page, "y", "new\n").is_err());
    }
}
