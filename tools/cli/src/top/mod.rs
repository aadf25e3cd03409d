// SPDX-License-Identifier: GPL-2.0

//! `rtpart top`.

mod layout;
mod terminal;

use std::io::{stdin, stdout, IsTerminal};
use std::time::Duration;

use clap::{value_parser, Args};
use serde::Serialize;

use self::layout::{fit, Layout, LEGEND};
use self::terminal::{Event, Extent, Terminal};
use crate::failure::Result;
use crate::inspect::Listing;
use crate::node::Nodes;
use crate::output::{Output, Report};
use crate::snapshot::Snapshot;

/// Watch partitions fill and empty, with their holders, waiters and nodes
///
/// In a terminal, j, k and the arrow keys scroll, and q quits. With --count or --json, or into a
/// pipe, it prints one frame after another.
#[derive(Args)]
pub struct Top {
    /// Milliseconds between frames
    #[arg(long, value_name = "MS", default_value_t = 1000, value_parser = value_parser!(u64).range(1..))]
    interval: u64,
    /// Print this many frames and stop
    #[arg(long, value_name = "N")]
    count: Option<u64>,
}

impl Top {
    pub fn run(self, output: Output) -> Result<()> {
        let interval = Duration::from_millis(self.interval);
        let is_dumb = std::env::var_os("TERM").is_some_and(|it| it == "dumb");
        let has_screen = stdin().is_terminal() && stdout().is_terminal() && !is_dumb;
        if has_screen && !output.json && self.count.is_none() {
            return watch(interval);
        }
        for frame in 0..self.count.unwrap_or(u64::MAX) {
            if frame > 0 {
                std::thread::sleep(interval);
            }
            output.print(&Frame::read()?)?;
        }
        Ok(())
    }
}

fn watch(interval: Duration) -> Result<()> {
    let terminal = Terminal::enter()?;
    let mut scrolled = 0;
    loop {
        terminal.draw(&Frame::read()?.screen(Extent::of_terminal(), &mut scrolled))?;
        match terminal.wait(interval)? {
            Event::Redraw => {}
            Event::Scroll(lines) => scrolled = scrolled.saturating_add_signed(lines),
            Event::Quit => return Ok(()),
        }
    }
}

#[derive(Serialize)]
struct Frame {
    #[serde(flatten)]
    nodes: Nodes,
    partitions: Vec<Snapshot>,
}

impl Frame {
    fn read() -> Result<Self> {
        Ok(Self {
            partitions: Listing::read()?.partitions,
            nodes: Nodes::read()?,
        })
    }

    fn head_and_body(&self, columns: usize) -> (Vec<String>, Vec<String>) {
        let layout = Layout::new(columns);
        let body = self.partitions.iter().flat_map(|it| layout.partition(it));
        (layout.head(&self.nodes), body.collect())
    }

    /// Exactly the screen's rows. Keeps `scrolled` within the list.
    fn screen(&self, extent: Extent, scrolled: &mut usize) -> Vec<String> {
        let (mut lines, body) = self.head_and_body(extent.columns);
        let room = extent.rows.saturating_sub(lines.len() + 1);
        let hidden = body.len().saturating_sub(room);
        *scrolled = hidden.min(*scrolled);
        lines.extend(body.into_iter().skip(*scrolled));
        lines.resize(extent.rows - 1, String::new());
        lines.push(match hidden - *scrolled {
            0 => LEGEND.into(),
            below => format!("{LEGEND}    {below} more below"),
        });
        let fitted = |line: &String| fit(line, extent.columns).trim_end().to_owned();
        lines.iter().map(fitted).collect()
    }
}

impl Report for Frame {
    fn lines(&self) -> Vec<String> {
        let (head, body) = self.head_and_body(Extent::STANDARD.columns);
        [head, body, vec![String::new()]].concat()
    }
}
