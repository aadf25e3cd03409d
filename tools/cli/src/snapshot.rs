// SPDX-License-Identifier: GPL-2.0

//! A partition and its holders at one moment, in the shape that `--json` gives them.

use std::fmt::{self, Display};

use rtpart::{ext, Options, PartId};
use serde::Serialize;

use crate::text::Name;
use crate::values::{cache_name, Address, Mode, Size};

#[derive(Serialize)]
pub struct Snapshot {
    pub id: u64,
    #[serde(flatten)]
    pub name: Name,
    pub area: &'static str,
    pub size: Size,
    pub block_size: Size,
    pub physical: Option<Address>,
    pub numa_node: Option<u32>,
    pub cache: &'static str,
    pub global: bool,
    pub direct: bool,
    pub reclaim: bool,
    pub uid: u32,
    pub gid: u32,
    pub mode: Mode,
    pub home: Option<u32>,
    pub reachable: bool,
    pub ledger_size: Size,
    pub blocks: u32,
    pub free: u32,
    pub out: u32,
    pub abandoned: u32,
    pub high_water: u32,
    pub failed_gets: u64,
    pub waiters: u32,
    /// Those with the most blocks first.
    pub holders: Vec<Holder>,
}

impl Snapshot {
    pub fn read(id: PartId) -> rtpart::Result<Self> {
        let info = ext::info(id)?;
        let mut holders: Vec<_> = ext::holders(id)?.into_iter().map(Holder::from).collect();
        holders.sort_by_key(|holder| std::cmp::Reverse(holder.blocks));
        let has = |option| info.options.contains(option);
        Ok(Self {
            id: id.0,
            area: match () {
                () if has(Options::CONTIGUOUS) => "contiguous",
                () if has(Options::PHYSICAL) => "physical",
                () => "process",
            },
            size: Size(info.length),
            block_size: Size(info.block_size),
            physical: info.phys_addr.map(Address),
            numa_node: info.numa_node,
            cache: cache_name(info.cache),
            global: has(Options::GLOBAL),
            direct: has(Options::DIRECT),
            reclaim: has(Options::RECLAIM),
            uid: info.uid,
            gid: info.gid,
            mode: Mode(info.mode),
            home: info.home,
            reachable: info.reachable,
            ledger_size: Size(info.ledger_size),
            blocks: info.blocks,
            free: info.free,
            out: info.out,
            abandoned: info.abandoned,
            high_water: info.high_water,
            failed_gets: info.failed_gets,
            waiters: info.waiters,
            holders,
            name: Name(info.name),
        })
    }

    /// The kind of area, and the options that are on.
    pub fn traits(&self) -> Vec<&'static str> {
        let traits = [
            (true, self.area),
            (self.global, "global"),
            (self.direct, "direct"),
            (self.reclaim, "reclaim"),
        ];
        let on = traits.into_iter().filter(|&(on, _)| on);
        on.map(|(_, name)| name).collect()
    }
}

#[derive(Serialize)]
pub struct Holder {
    pub node: Option<u32>,
    pub pid: Option<u32>,
    pub command: Option<String>,
    pub driver: bool,
    pub blocks: u32,
}

impl From<rtpart::Holder> for Holder {
    fn from(holder: rtpart::Holder) -> Self {
        let comm = |pid| std::fs::read(format!("/proc/{pid}/comm")).ok();
        let text = |comm: Vec<u8>| String::from_utf8_lossy(comm.trim_ascii_end()).into_owned();
        Self {
            node: holder.node,
            pid: holder.pid,
            command: holder.pid.and_then(comm).map(text),
            driver: holder.driver,
            blocks: holder.blocks,
        }
    }
}

/// Who it is, without the count.
impl Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.pid, &self.command) {
            _ if self.driver => write!(f, "a driver"),
            (Some(pid), Some(command)) => write!(f, "{}[{pid}]", Name(command.clone().into())),
            (Some(pid), None) => write!(f, "process {pid}"),
            (None, _) => write!(f, "a process"),
        }?;
        self.node
            .map_or(Ok(()), |node| write!(f, " on node {node}"))
    }
}
