// SPDX-License-Identifier: GPL-2.0

//! The processes, drivers and dma-bufs that use a partition, by name.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt::{self, Display};

use serde::Serialize;

use crate::text::Name;

/// To be flattened into its owner.
#[derive(Clone, Serialize)]
pub struct Process {
    pub pid: Option<u32>,
    command: Option<String>,
}

impl Process {
    pub fn new(pid: Option<u32>) -> Self {
        let comm = pid.and_then(|pid| std::fs::read(format!("/proc/{pid}/comm")).ok());
        let command = comm.map(|it| String::from_utf8_lossy(it.trim_ascii_end()).into_owned());
        Self { pid, command }
    }
}

impl Display for Process {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.pid, &self.command) {
            (Some(pid), Some(command)) => write!(f, "{}[{pid}]", Name(command.clone().into())),
            (Some(pid), None) => write!(f, "process {pid}"),
            (None, _) => write!(f, "a process"),
        }
    }
}

fn on(node: Option<u32>) -> String {
    node.map_or_else(String::new, |node| format!(" on node {node}"))
}

#[derive(Clone, Serialize)]
pub struct Holder {
    pub node: Option<u32>,
    #[serde(flatten)]
    pub process: Process,
    driver: bool,
    pub dmabuf: bool,
    pub readers: bool,
    pub blocks: u32,
    pub heap: bool,
    pub ended: bool,
}

impl From<rtpart::Holder> for Holder {
    fn from(holder: rtpart::Holder) -> Self {
        Self {
            node: holder.node,
            // The number of one that has ended may be another's.
            process: Process {
                pid: holder.pid,
                ..Process::new(holder.pid.filter(|_| !holder.ended))
            },
            driver: holder.driver,
            dmabuf: holder.dmabuf,
            readers: holder.readers,
            blocks: holder.blocks,
            heap: holder.heap,
            ended: holder.ended,
        }
    }
}

/// Who made the dma-bufs that own a block, those with the most first.
pub fn makers(id: rtpart::PartId) -> rtpart::Result<Vec<Holder>> {
    let mut counts = HashMap::new();
    let holders = rtpart::ext::blocks(id)?
        .into_iter()
        .filter_map(|it| it.holder);
    holders
        .filter(|it| it.dmabuf)
        .for_each(|it| *counts.entry(it).or_insert(0) += 1);
    let counted = |(maker, blocks)| Holder {
        blocks,
        ..Holder::from(maker)
    };
    let mut makers = Vec::from_iter(counts.into_iter().map(counted));
    makers.sort_by_key(|it| (Reverse(it.blocks), it.process.pid, it.heap));
    Ok(makers)
}

/// Who it is, without the count.
impl Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (process, node) = (&self.process, on(self.node));
        let ended = if self.ended { ", which has ended" } else { "" };
        match () {
            () if self.driver => write!(f, "a driver{node}"),
            () if self.readers && process.pid.or(self.node).is_none() => write!(f, "the readers"),
            () if self.readers => write!(f, "a reader in {process}{node}"),
            () if self.heap => write!(f, "a heap buffer made by {process}{ended}"),
            () if self.dmabuf => write!(f, "a dma-buf made by {process}{ended}"),
            () => write!(f, "{process}{node}"),
        }
    }
}

#[derive(Serialize)]
pub struct Attached {
    node: Option<u32>,
    #[serde(flatten)]
    process: Process,
    driver: bool,
    read_only: bool,
}

impl From<rtpart::Attached> for Attached {
    fn from(attached: rtpart::Attached) -> Self {
        Self {
            node: attached.node,
            process: Process::new(attached.pid),
            driver: attached.driver,
            read_only: attached.read_only,
        }
    }
}

impl Display for Attached {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.node, self.process.pid) {
            _ if self.driver => write!(f, "a driver"),
            (Some(node), None) => write!(f, "node {node}"),
            _ if self.read_only => write!(f, "{}, read-only", self.process),
            _ => write!(f, "{}", self.process),
        }
    }
}

#[derive(Serialize)]
pub struct Reader {
    node: Option<u32>,
    #[serde(flatten)]
    process: Process,
    depth: u32,
    waiting: u32,
    in_hand: u32,
    missed: u64,
}

impl From<rtpart::ReaderInfo> for Reader {
    fn from(reader: rtpart::ReaderInfo) -> Self {
        Self {
            node: reader.node,
            process: Process::new(reader.pid),
            depth: reader.depth,
            waiting: reader.waiting,
            in_hand: reader.in_hand,
            missed: reader.missed,
        }
    }
}

impl Display for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            process,
            depth,
            waiting,
            in_hand,
            missed,
            ..
        } = self;
        let node = on(self.node);
        write!(
            f,
            "{process}{node}: depth {depth}, {waiting} waiting, {in_hand} in hand, {missed} missed"
        )
    }
}
