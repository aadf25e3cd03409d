// SPDX-License-Identifier: GPL-2.0

//! `rtpart list`, `rtpart info` and `rtpart ident`.

use std::collections::BTreeSet;

use clap::Args;
use rtpart::{partition_ident, NodeId, PartId};
use serde::Serialize;

use crate::accounts::{Group, User};
use crate::failure::{During, Result};
use crate::output::Report;
use crate::snapshot::Snapshot;
use crate::target::{read_all, Target};
use crate::text::{joined, or_dash, table, Name};

#[derive(Serialize)]
pub struct Listing {
    pub partitions: Vec<Snapshot>,
}

impl Listing {
    pub fn read() -> Result<Self> {
        let partitions = read_all(Snapshot::read).during("list")?;
        Ok(Self { partitions })
    }
}

impl Report for Listing {
    fn lines(&self) -> Vec<String> {
        let head = [
            "ID", "NAME", "BLOCK", "FREE", "OUT", "HOME", "HOLDERS", "KIND",
        ];
        let mut rows = vec![head.map(String::from)];
        rows.extend(self.partitions.iter().map(|it| {
            [
                it.id.to_string(),
                it.name.to_string(),
                it.block_size.to_string(),
                it.free.to_string(),
                it.out.to_string(),
                home(it),
                holders_in_brief(it),
                it.traits().join(","),
            ]
        }));
        table("><>>><<<", &rows)
    }
}

fn home(partition: &Snapshot) -> String {
    or_dash(partition.home)
        + if partition.reachable {
            ""
        } else {
            "(unreachable)"
        }
}

/// Such as `2`, or `2@node1,1@node3`, followed by `dead` if blocks are abandoned.
fn holders_in_brief(partition: &Snapshot) -> String {
    let nodes: BTreeSet<_> = partition.holders.iter().map(|it| it.node).collect();
    let on_node = |node: Option<u32>| {
        let count = partition
            .holders
            .iter()
            .filter(|it| it.node == node)
            .count();
        node.map_or(count.to_string(), |node| format!("{count}@node{node}"))
    };
    let abandoned = (partition.abandoned > 0).then(|| "dead".to_owned());
    joined(nodes.into_iter().map(on_node).chain(abandoned), ",")
}

pub fn info(target: &Target) -> Result<Snapshot> {
    (target.resolve().and_then(Snapshot::read)).during(format!("info {target}"))
}

impl Report for Snapshot {
    fn lines(&self) -> Vec<String> {
        let facts = [
            ("name", self.name.to_string()),
            ("id", self.id.to_string()),
            ("kind", self.traits().join(",")),
            ("size", self.size.to_string()),
            ("block size", self.block_size.to_string()),
            ("physical", or_dash(self.physical)),
            ("alignment", or_dash(self.align)),
            ("NUMA node", or_dash(self.numa_node)),
            (
                "heap",
                or_dash(self.heap.as_ref().map(|it| format!("/dev/dma_heap/{it}"))),
            ),
            ("cache", self.cache.into()),
            ("ledger size", self.ledger_size.to_string()),
            ("owner", User(self.uid).name()),
            ("group", Group(self.gid).name()),
            ("mode", self.mode.to_string()),
            ("home", home(self)),
            ("blocks", self.blocks.to_string()),
            ("free", self.free.to_string()),
            ("out", self.out.to_string()),
            ("abandoned", self.abandoned.to_string()),
            (
                "high water",
                match self.high_water_excess {
                    0 => self.high_water.to_string(),
                    excess => format!("{}, which may be up to {excess} too high", self.high_water),
                },
            ),
            ("failed gets", self.failed_gets.to_string()),
            ("waiters", self.waiters.to_string()),
            ("waits that slept", self.slept_waits.to_string()),
            (
                "readers",
                format!("{} of {}", self.readers.len(), self.max_readers),
            ),
        ];
        let holders = self.each_holder();
        let holders = holders.map(|it| {
            (
                "holder",
                format!(
                    "{it}{} {} {}",
                    if it.ended { "," } else { "" },
                    if it.readers { "hold" } else { "holds" },
                    it.blocks
                ),
            )
        });
        let exports = self.exports.iter().map(|it| ("exports", it.to_string()));
        let mappings = self
            .device_mappings
            .iter()
            .map(|it| ("mapped for", it.to_string()));
        let rows = facts
            .into_iter()
            .chain(
                self.device
                    .iter()
                    .map(|it| ("device", Name(it.clone().into()).to_string())),
            )
            .chain(self.attached.iter().map(|it| ("attached", it.to_string())))
            .chain(holders)
            .chain(self.readers.iter().map(|it| ("reader", it.to_string())))
            .chain(exports)
            .chain(mappings);
        let rows: Vec<_> = rows.map(|(label, value)| [label.into(), value]).collect();
        table("<<", &rows)
    }
}

#[derive(Args)]
pub struct Ident {
    /// The partition's name
    name: Name,
    /// Where to look: local, others, all, or a node's number
    #[arg(long, default_value = "all", value_parser = parse_scope)]
    node: NodeId,
}

fn parse_scope(text: &str) -> Result<NodeId, &'static str> {
    match &*text.trim().to_ascii_lowercase() {
        "local" => Ok(NodeId::LOCAL_NODE),
        "others" => Ok(NodeId::OTHER_NODES),
        "all" => Ok(NodeId::ALL_NODES),
        // Larger numbers, and 0, would pass for one of the above.
        number => match number.parse::<u16>() {
            Ok(node @ 1..) => Ok(NodeId(node.into())),
            _ => Err("write local, others, all, or a number from 1 to 32"),
        },
    }
}

impl Ident {
    pub fn run(self) -> Result<Identity> {
        let found = partition_ident(&self.name.0, self.node);
        let (PartId(id), block_size) = found.during(format!("ident \"{}\"", self.name))?;
        Ok(Identity { id, block_size })
    }
}

#[derive(Serialize)]
pub struct Identity {
    id: u64,
    block_size: usize,
}

impl Report for Identity {
    fn lines(&self) -> Vec<String> {
        vec![format!("{} {}", self.id, self.block_size)]
    }
}
