// SPDX-License-Identifier: GPL-2.0

//! A partition and its holders at one moment, in the shape that `--json` gives them.

use std::fmt::{self, Display};

use rtpart::{ext, Loan, Options, PartId};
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
    pub heap: Option<String>,
    pub exports: Vec<Exports>,
    pub device_mappings: Vec<DeviceMapping>,
    pub max_readers: u32,
    pub readers: Vec<Reader>,
}

impl Snapshot {
    pub fn read(id: PartId) -> rtpart::Result<Self> {
        let info = ext::info(id)?;
        let mut holders: Vec<_> = ext::holders(id)?.into_iter().map(Holder::from).collect();
        holders.sort_by_key(|holder| std::cmp::Reverse(holder.blocks));
        let (exports, device_mappings) = read_loans(id)?;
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
            heap: info.heap,
            exports,
            device_mappings,
            max_readers: info.readers,
            readers: ext::readers(id)?.into_iter().map(Reader::from).collect(),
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
    pub dmabuf: bool,
    pub readers: bool,
    pub blocks: u32,
}

impl From<rtpart::Holder> for Holder {
    fn from(holder: rtpart::Holder) -> Self {
        Self {
            node: holder.node,
            pid: holder.pid,
            command: holder.pid.and_then(command_of),
            driver: holder.driver,
            dmabuf: holder.dmabuf,
            readers: holder.readers,
            blocks: holder.blocks,
        }
    }
}

/// Who it is, without the count.
impl Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match () {
            () if self.driver => write!(f, "a driver"),
            () if self.readers => write!(f, "the readers"),
            () if self.dmabuf => write!(f, "a dma-buf"),
            () => write!(f, "{}", process(self.pid, &self.command)),
        }?;
        self.node
            .map_or(Ok(()), |node| write!(f, " on node {node}"))
    }
}

#[derive(Serialize)]
pub struct Reader {
    node: Option<u32>,
    pid: Option<u32>,
    command: Option<String>,
    depth: u32,
    waiting: u32,
    in_hand: u32,
    missed: u64,
}

impl From<rtpart::ReaderInfo> for Reader {
    fn from(reader: rtpart::ReaderInfo) -> Self {
        Self {
            node: reader.node,
            pid: reader.pid,
            command: reader.pid.and_then(command_of),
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
            depth,
            waiting,
            in_hand,
            missed,
            ..
        } = self;
        write!(f, "{}", process(self.pid, &self.command))?;
        self.node
            .map_or(Ok(()), |node| write!(f, " on node {node}"))?;
        write!(
            f,
            ": depth {depth}, {waiting} waiting, {in_hand} in hand, {missed} missed"
        )
    }
}

fn command_of(pid: u32) -> Option<String> {
    let comm = std::fs::read(format!("/proc/{pid}/comm")).ok()?;
    Some(String::from_utf8_lossy(comm.trim_ascii_end()).into_owned())
}

fn process(pid: Option<u32>, command: &Option<String>) -> String {
    match (pid, command) {
        (Some(pid), Some(command)) => format!("{}[{pid}]", Name(command.clone().into())),
        (Some(pid), None) => format!("process {pid}"),
        (None, _) => "a process".into(),
    }
}

/// One process's standing exports, or all owning ones.
#[derive(Serialize)]
pub struct Exports {
    kind: &'static str,
    pid: Option<u32>,
    command: Option<String>,
    count: u32,
}

impl Display for Exports {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.count, self.kind)?;
        match self.kind {
            "standing" => write!(f, ", made by {}", process(self.pid, &self.command)),
            _ => Ok(()),
        }
    }
}

#[derive(Serialize)]
pub struct DeviceMapping {
    device: String,
    users: u32,
    abandoned: bool,
}

impl Display for DeviceMapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}, used by {}",
            Name(self.device.clone().into()),
            self.users
        )?;
        match self.abandoned {
            true => write!(
                f,
                "; a dead process left it, so stop the device and run `rtpart reclaim`"
            ),
            false => Ok(()),
        }
    }
}

fn read_loans(id: PartId) -> rtpart::Result<(Vec<Exports>, Vec<DeviceMapping>)> {
    let loans = ext::loans(id)?;
    let (mut exports, mut mappings) = (Vec::new(), Vec::new());
    let of = |kind, pid: Option<u32>, count| Exports {
        kind,
        pid,
        command: pid.and_then(command_of),
        count,
    };
    for loan in loans {
        match loan {
            Loan::Standing { pid, count } => exports.push(of("standing", pid, count)),
            Loan::Owning { count } => exports.push(of("owning", None, count)),
            Loan::Mapping {
                device,
                users,
                abandoned,
            } => mappings.push(DeviceMapping {
                device: String::from_utf8_lossy(&device).into_owned(),
                users,
                abandoned,
            }),
            _ => {}
        }
    }
    Ok((exports, mappings))
}
