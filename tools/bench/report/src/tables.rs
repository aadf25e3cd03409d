// SPDX-License-Identifier: GPL-2.0

//! Figures as Markdown, padded so that it reads well in a terminal too.

use anyhow::Result;

use crate::figures::Figures;

/// With commas between thousands, and a decimal only if it is small and has one.
pub fn number(value: f64) -> String {
    if value < 100.0 && value.fract() != 0.0 {
        return format!("{value:.1}");
    }
    let mut text = format!("{value:.0}");
    for place in (1..text.len()).rev().skip(2).step_by(3) {
        text.insert(place, ',');
    }
    text
}

/// The first row is the head. The first column is flush left, and the others flush right.
pub fn markdown(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .fold(3, usize::max)
    };
    let line = |cell: &dyn Fn(usize, usize) -> String| {
        let cells: Vec<_> = (0..rows[0].len())
            .map(|column| cell(column, width(column)))
            .collect();
        format!("| {} |\n", cells.join(" | "))
    };
    let row = |row: &Vec<String>| {
        line(&|column, width| match column {
            0 => format!("{:<width$}", row[column]),
            _ => format!("{:>width$}", row[column]),
        })
    };
    let rule = line(&|column, width| "-".repeat(width - 1) + if column == 0 { "-" } else { ":" });
    row(&rows[0]) + &rule + &rows[1..].iter().map(row).collect::<String>()
}

/// A table whose cells hold the figures of each of `tables`, between slashes.
pub fn grid(figures: &Figures, corner: &str, tables: &[&str]) -> Result<String> {
    let columns = figures.columns(tables[0]);
    let mut rows = vec![[corner]
        .iter()
        .chain(&columns)
        .map(|it| it.to_string())
        .collect()];
    for row in figures.rows(tables[0]) {
        let mut cells = vec![row.to_string()];
        for column in &columns {
            let values = tables
                .iter()
                .map(|table| figures.get(table, row, column).map(number));
            cells.push(values.collect::<Result<Vec<_>>>()?.join(" / "));
        }
        rows.push(cells);
    }
    Ok(markdown(&rows))
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_are_grouped_and_rounded() {
        let texts = [7.0, 15.94, 999.6, 123456.0, 1234567.0].map(super::number);
        assert_eq!(texts, ["7", "15.9", "1,000", "123,456", "1,234,567"]);
    }
}
