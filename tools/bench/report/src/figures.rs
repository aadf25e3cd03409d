// SPDX-License-Identifier: GPL-2.0

//! What the benchmarks print: lines of table, row, column and value between tabs, and `# ` notes.

use anyhow::{bail, Context, Result};

pub struct Figure {
    pub table: String,
    pub row: String,
    pub column: String,
    pub value: f64,
}

#[derive(Default)]
pub struct Figures {
    pub notes: Vec<String>,
    all: Vec<Figure>,
}

fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    names.fold(Vec::new(), |mut seen, name| {
        if !seen.contains(&name) {
            seen.push(name);
        }
        seen
    })
}

pub fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

impl Figures {
    pub fn parse(text: &str) -> Result<Self> {
        let mut figures = Self::default();
        for line in text.lines() {
            if let Some(note) = line.strip_prefix("# ") {
                // Each run repeats its own.
                if !figures.notes.iter().any(|it| it == note) {
                    figures.notes.push(note.into());
                }
                continue;
            }
            let [table, row, column, value] = line.split('\t').collect::<Vec<_>>()[..] else {
                bail!("{line:?} is no figure");
            };
            let value = value
                .parse()
                .with_context(|| format!("{line:?} has no value"))?;
            figures.all.push(Figure {
                table: table.into(),
                row: row.into(),
                column: column.into(),
                value,
            });
        }
        Ok(figures)
    }

    pub fn table<'a>(&'a self, table: &'a str) -> impl Iterator<Item = &'a Figure> {
        self.all.iter().filter(move |it| it.table == table)
    }

    pub fn rows<'a>(&'a self, table: &'a str) -> Vec<&'a str> {
        distinct(self.table(table).map(|it| &*it.row))
    }

    pub fn columns<'a>(&'a self, table: &'a str) -> Vec<&'a str> {
        distinct(self.table(table).map(|it| &*it.column))
    }

    /// A figure's value in each run.
    pub fn runs<'a>(
        &'a self,
        table: &'a str,
        row: &'a str,
        column: &'a str,
    ) -> impl Iterator<Item = f64> + 'a {
        let is_it = move |it: &&Figure| it.row == row && it.column == column;
        self.table(table).filter(is_it).map(|it| it.value)
    }

    /// The median of the runs.
    pub fn get(&self, table: &str, row: &str, column: &str) -> Result<f64> {
        let value = median(self.runs(table, row, column));
        value.with_context(|| format!("no figure for {table}: {row}: {column}"))
    }

    /// The highest in a column.
    pub fn highest(&self, table: &str, column: &str) -> Result<f64> {
        let values = self
            .table(table)
            .filter(|it| it.column == column)
            .map(|it| it.value);
        values
            .reduce(f64::max)
            .with_context(|| format!("no figure for {table}: {column}"))
    }
}
