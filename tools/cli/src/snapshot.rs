// SPDX-License-Identifier: GPL-2.0

//! A partition and its holders at one moment, in the shape that `--json` gives them.

use std::fmt::{self, Display};

use rtpart::{ext, Loan, Options, PartId};
use serde::Serialize;

use crate::text::Name;
use crate::values::{cache_name, Address, Mode, Size};
use crate::who::{self, Attached, Holder, Process, Reader};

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
    pub own_returns: bool,
    pub align: Option<Size>,
    pub high_water_excess: u32,
    pub slept_waits: u64,
    pub attached: Vec<Attached>,
    /// Of the dma-bufs that own a block, which are one of the `holders`.
    makers: Vec<Holder>,
    /// The one whose driver has made it.
    pub device: Option<String>,
}

impl Snapshot {
    /// The holders, with the dma-bufs by their makers.
    pub fn each_holder(&self) -> impl Iterator<Item = &Holder> {
        self.holders
            .iter()
            .filter(|it| !it.dmabuf)
            .chain(&self.makers)
    }

    pub fn read(id: PartId) -> rtpart::Result<Self> {
        let info = ext::info(id)?;
        let mut holders: Vec<_> = ext::holders(id)?.into_iter().map(Holder::from).collect();
        holders.sort_by_key(|holder| std::cmp::Reverse(holder.blocks));
        let has_makers = holders.iter().any(|it| it.dmabuf);
        let makers = if has_makers {
            who::makers(id)?
        } else {
            Vec::new()
        };
        let has = |option| info.options.contains(option);
        let mut this = Self {
            id: id.0,
            area: match () {
                () if has(Options::CONTIGUOUS) => "contiguous",
                () if has(Options::SCATTERED) => "scattered",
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
            makers,
            heap: info.heap,
            exports: Vec::new(),
            device_mappings: Vec::new(),
            max_readers: info.readers,
            readers: ext::readers(id)?.into_iter().map(Reader::from).collect(),
            own_returns: has(Options::OWN_RETURNS),
            align: info.align.map(Size),
            high_water_excess: info.high_water_excess,
            slept_waits: info.slept_waits,
            attached: ext::attached(id)?.into_iter().map(Attached::from).collect(),
            device: None,
            name: Name(info.name),
        };
        ext::loans(id)?
            .into_iter()
            .for_each(|loan| this.add_loan(loan));
        Ok(this)
    }

    /// The kind of area, and the options that are on.
    pub fn traits(&self) -> Vec<&'static str> {
        let traits = [
            (true, self.area),
            (self.global, "global"),
            (self.direct, "direct"),
            (self.reclaim, "reclaim"),
            (self.own_returns, "own-returns"),
        ];
        let on = traits.into_iter().filter(|&(on, _)| on);
        on.map(|(_, name)| name).collect()
    }
}

/// One process's standing exports, or its owning ones.
#[derive(Serialize)]
pub struct Exports {
    kind: &'static str,
    #[serde(flatten)]
    maker: Process,
    count: u32,
}

impl Display for Exports {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}, made by {}", self.count, self.kind, self.maker)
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

impl Snapshot {
    fn add_loan(&mut self, loan: Loan) {
        let text = |device: Vec<u8>| String::from_utf8_lossy(&device).into_owned();
        let of = |kind, maker, count| Exports { kind, maker, count };
        match loan {
            Loan::Standing { pid, count } => {
                self.exports.push(of("standing", Process::new(pid), count))
            }
            Loan::Owning { .. } => {
                let makers = self.makers.iter();
                self.exports
                    .extend(makers.map(|it| of("owning", it.process.clone(), it.blocks)));
            }
            Loan::Driver { device } => self.device = Some(text(device)),
            Loan::Mapping {
                device,
                users,
                abandoned,
            } => {
                let device = text(device);
                self.device_mappings.push(DeviceMapping {
                    device,
                    users,
                    abandoned,
                });
            }
            _ => {}
        }
    }
}
