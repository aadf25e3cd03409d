// SPDX-License-Identifier: GPL-2.0

//! `rtpart blocks`.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use clap::Args;
use rtpart::{ext, BlockInfo};
use serde::Serialize;

use crate::failure::{During, Result};
use crate::output::Report;
use crate::target::Target;
use crate::text::table;
use crate::who::Holder;

/// List each block that is out, with its holder
#[derive(Args)]
pub struct Blocks {
    #[command(flatten)]
    target: Target,
    /// Watch for this long, and list only the blocks that have not moved
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    stuck: Option<Duration>,
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .trim()
        .parse()
        .ok()
        .and_then(|it| Duration::try_from_secs_f64(it).ok());
    seconds.ok_or("write a number of seconds, such as 5 or 0.5")
}

impl Blocks {
    pub fn run(self) -> Result<Listing> {
        self.list().during(format!("blocks {}", self.target))
    }

    fn list(&self) -> rtpart::Result<Listing> {
        let id = self.target.resolve()?;
        let mut blocks = ext::blocks(id)?;
        if let Some(time) = self.stuck {
            let before: HashSet<_> = blocks.iter().map(|it| (it.index, it.generation)).collect();
            std::thread::sleep(time);
            blocks = ext::blocks(id)?;
            blocks.retain(|it| before.contains(&(it.index, it.generation)));
        }
        // Each name is a read of /proc.
        let mut known = HashMap::new();
        let convert = |block: BlockInfo| Block {
            block: block.index,
            generation: block.generation,
            state: match block.holder {
                None => "abandoned",
                Some(_) if block.stashed => "stashed",
                Some(_) if block.waiting => "waiting",
                Some(_) => "held",
            },
            holder: block
                .holder
                .map(|it| known.entry(it).or_insert_with(|| Holder::from(it)).clone()),
        };
        let blocks = blocks.into_iter().map(convert).collect();
        Ok(Listing { id: id.0, blocks })
    }
}

#[derive(Serialize)]
struct Block {
    block: u32,
    generation: u64,
    state: &'static str,
    holder: Option<Holder>,
}

#[derive(Serialize)]
pub struct Listing {
    id: u64,
    blocks: Vec<Block>,
}

impl Report for Listing {
    fn lines(&self) -> Vec<String> {
        let mut rows = vec![["BLOCK", "STATE", "HOLDER"].map(String::from)];
        rows.extend(self.blocks.iter().map(|it| {
            let holder = crate::text::or_dash(it.holder.as_ref());
            [it.block.to_string(), it.state.into(), holder]
        }));
        let mut lines = table("><<", &rows);
        let has_stashed = self.blocks.iter().any(|it| it.state == "stashed");
        lines.extend(
            has_stashed.then(|| "A stashed block can be in use and still look stuck.".into()),
        );
        lines
    }
}
