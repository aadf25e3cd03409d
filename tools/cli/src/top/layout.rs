// SPDX-License-Identifier: GPL-2.0

//! The lines of the screen.

use unicode_width::UnicodeWidthStr;

use crate::node::Nodes;
use crate::snapshot::Snapshot;
use crate::text::joined;

pub const LEGEND: &str = "# held  x abandoned  . out before    j/k scroll  q quit";

const COUNTER_TITLES: [&str; 5] = ["OUT", "BLOCKS", "PEAK", "WAIT", "FAILED"];
const COUNTER_WIDTH: usize = 7;
const LONGEST_NAME: usize = 40;

/// `text` cut or padded to `width` columns. A `>` marks the cut.
pub fn fit(text: &str, width: usize) -> String {
    let mut text = text.to_owned();
    if text.width() > width {
        while text.width() >= width && text.pop().is_some() {}
        text.extend((width > 0).then_some('>'));
    }
    let padding = width - text.width();
    text + &" ".repeat(padding)
}

/// At most six characters.
fn abridged(count: u64) -> String {
    let steps = std::iter::successors(Some(count), |it| Some(it / 1000));
    let mut scaled = steps.zip(["", "k", "M", "G", "T", "P"]);
    let fitting = scaled.find(|&(count, _)| count < 100_000);
    fitting.map_or_else(String::new, |(count, unit)| format!("{count}{unit}"))
}

/// A bar is empty only if no block is out, and full only if none is free.
fn bar(width: usize, blocks: u32, [held, out, peak]: [u32; 3]) -> String {
    let cells = |count: u32| {
        let cells = (u64::from(count) * width as u64).div_ceil(blocks.max(1).into()) as usize;
        cells.min(width - usize::from(count < blocks))
    };
    // However few, abandoned blocks get a cell.
    let held = cells(held).min(cells(out) - usize::from(held < out));
    let mark = |cell| match cell {
        _ if cell < held => '#',
        _ if cell < cells(out) => 'x',
        _ if cell < cells(peak) => '.',
        _ => ' ',
    };
    format!("[{}]", (0..width).map(mark).collect::<String>())
}

pub struct Layout {
    name_width: usize,
    bar_width: usize,
}

impl Layout {
    pub fn new(columns: usize) -> Self {
        let room = columns.saturating_sub(COUNTER_TITLES.len() * COUNTER_WIDTH + " []".len());
        let name_width = (room / 2).clamp(8, LONGEST_NAME);
        let bar_width = room.saturating_sub(name_width).max(4);
        Self {
            name_width,
            bar_width,
        }
    }

    fn row(&self, name: &str, bar: &str, counters: [String; 5]) -> String {
        let counters = counters.map(|it| format!("{it:>COUNTER_WIDTH$}")).concat();
        format!(
            "{} {}{counters}",
            fit(name, self.name_width),
            fit(bar, self.bar_width + 2)
        )
    }

    pub fn head(&self, nodes: &Nodes) -> Vec<String> {
        let mut lines = vec![nodes.headline()];
        // The worst come first, since a long line is cut.
        let groups = ["unreachable", "evicted", "reachable", "left"].map(|state| {
            let ids: Vec<_> = nodes.nodes.iter().filter(|it| it.state == state).collect();
            (!ids.is_empty())
                .then(|| format!("{state}: {}", joined(ids.iter().map(|it| it.id), " ")))
        });
        lines.extend(
            nodes
                .node
                .map(|_| joined(groups.into_iter().flatten(), "   ")),
        );
        lines.push(String::new());
        lines.push(self.row("NAME", "FILL", COUNTER_TITLES.map(String::from)));
        lines
    }

    pub fn partition(&self, it: &Snapshot) -> Vec<String> {
        let held = it.out.saturating_sub(it.abandoned);
        let bar = bar(self.bar_width, it.blocks, [held, it.out, it.high_water]);
        let counters = [
            it.out.into(),
            it.blocks.into(),
            it.high_water.into(),
            it.waiters.into(),
            it.failed_gets,
        ];
        let mut lines = vec![self.row(&it.name.to_string(), &bar, counters.map(abridged))];
        if let Some(home) = it.home {
            let state = if it.reachable {
                ""
            } else {
                ", which is unreachable"
            };
            lines.push(format!("  at home on node {home}{state}"));
        }
        let excess = it.high_water_excess;
        lines.extend((excess > 0).then(|| format!("  the peak may be up to {excess} too high")));
        lines.extend(
            it.each_holder()
                .map(|it| format!("  {} held by {it}", it.blocks)),
        );
        lines.extend(it.readers.iter().map(|it| format!("  read by {it}")));
        lines.extend((it.abandoned > 0).then(|| format!("  {} abandoned", it.abandoned)));
        lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bar_never_rounds_to_empty_or_full() {
        assert_eq!(bar(4, 1000, [0, 0, 0]), "[    ]");
        assert_eq!(bar(4, 1000, [1, 1, 500]), "[#.  ]");
        assert_eq!(bar(4, 1000, [999, 999, 999]), "[### ]");
        assert_eq!(bar(4, 1000, [999, 1000, 1000]), "[###x]");
        assert_eq!(bar(4, 1 << 24, [1 << 24; 3]), "[####]");
    }

    #[test]
    fn text_fits_its_columns_exactly() {
        assert_eq!(fit("abc", 4), "abc ");
        assert_eq!(fit("abcde", 4), "abc>");
        assert_eq!(fit("帧帧帧", 4), "帧> ");
        assert_eq!(fit("a", 0), "");
    }

    #[test]
    fn the_largest_counters_leave_a_row_at_the_screens_width() {
        let counters = [99_999, 100_000, 1 << 24, 1 << 32, u64::MAX].map(abridged);
        assert_eq!(counters, ["99999", "100k", "16777k", "4294M", "18446P"]);
        for columns in [60, 80, 200] {
            let row = Layout::new(columns).row(&"帧".repeat(21), "", counters.clone());
            assert_eq!(row.width(), columns);
        }
    }
}
