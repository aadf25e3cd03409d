// SPDX-License-Identifier: GPL-2.0

//! `rtpart create`.

use clap::{value_parser, Args};
use rtpart::{Builder, Cause, Error, PartId, Status};
use serde::Serialize;

use crate::accounts::{Group, User};
use crate::dimensions::Dimensions;
use crate::failure::{During, Exit, Failure, Result};
use crate::output::Report;
use crate::text::Name;
use crate::values::{Address, Cache, Mode};

#[derive(Args, Clone, Debug, PartialEq)]
pub struct Create {
    /// 1 to 63 bytes
    pub name: Name,
    #[command(flatten)]
    pub dimensions: Dimensions,
    /// Use device or reserved memory at this address, not contiguous RAM
    #[arg(long, value_name = "ADDRESS")]
    pub physical: Option<Address>,
    /// Use RAM whose pages may lie anywhere, which is there whenever enough is free
    #[arg(long, conflicts_with_all = ["physical", "below", "global"])]
    pub scattered: bool,
    /// Keep contiguous RAM below this physical address, such as 4G
    #[arg(long, value_name = "ADDRESS")]
    pub below: Option<Address>,
    /// Take the RAM from this NUMA node
    #[arg(long, value_name = "N")]
    pub numa_node: Option<u32>,
    /// Also offer the blocks as /dev/dma_heap/NAME
    #[arg(long, value_name = "NAME")]
    pub heap: Option<Name>,
    /// Share the partition with the other nodes
    #[arg(long)]
    pub global: bool,
    /// Get and return without a system call; users must trust each other
    #[arg(long)]
    pub direct: bool,
    /// Free the blocks of a process that dies
    #[arg(long)]
    pub reclaim: bool,
    /// Let a process return or hand on only its own blocks, and abandoned ones
    #[arg(long)]
    pub own_returns: bool,
    /// Make room for up to 16 readers of what is published
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = value_parser!(u32).range(..=16))]
    pub readers: u32,
    /// Fail if the owner can read any partition of this name, even another user's
    #[arg(long)]
    pub unique: bool,
    /// Create it even if its owner has a partition of this name
    #[arg(long, conflicts_with = "unique")]
    pub duplicate: bool,
    /// The cache mode of a physical area
    #[arg(long, ignore_case = true)]
    pub cache: Option<Cache>,
    /// The owner, by name or number
    #[arg(long, value_name = "USER")]
    pub owner: Option<User>,
    /// The group, by name or number
    #[arg(long)]
    pub group: Option<Group>,
    /// Permissions in octal: read to look, write to get and return
    #[arg(long, default_value = "600")]
    pub mode: Mode,
}

impl Create {
    pub fn builder(&self) -> Builder {
        let mut builder = Builder::new(&self.name.0)
            .block_size(self.dimensions.block_size.0)
            .global(self.global)
            .direct(self.direct)
            .reclaim(self.reclaim)
            .own_returns(self.own_returns)
            .readers(self.readers)
            .mode(self.mode.0);
        builder = match self.physical {
            Some(Address(start)) => builder.physical(start, self.dimensions.size.0),
            None if self.scattered => builder.scattered(self.dimensions.size.0),
            None if self.global => builder.contiguous(self.dimensions.size.0),
            None => builder
                .contiguous(self.dimensions.size.0)
                .align(self.dimensions.alignment().unwrap_or(0)),
        };
        if let Some(Address(limit)) = self.below {
            builder = builder.below(limit);
        }
        if let Some(node) = self.numa_node {
            builder = builder.numa_node(node);
        }
        if let Some(Name(heap)) = &self.heap {
            builder = builder.heap(heap);
        }
        if let Some(cache) = self.cache {
            builder = builder.cache(cache.into());
        }
        if let Some(User(uid)) = self.owner {
            builder = builder.owner(uid);
        }
        if let Some(Group(gid)) = self.group {
            builder = builder.group(gid);
        }
        builder
    }

    pub fn submit(&self) -> rtpart::Result<PartId> {
        match self.builder().unique_name(!self.duplicate).create_id() {
            // The owner has none, or the cause would not be this.
            Err(error) if error.cause() == Some(Cause::OtherUser) && !self.unique => {
                self.builder().create_id()
            }
            outcome => outcome,
        }
    }

    pub fn run(self) -> Result<Created> {
        let start = self
            .dimensions
            .check_start(self.physical, self.global, self.scattered);
        start.map_err(|reason| Failure::new(Exit::Usage, "USAGE", reason))?;
        let explain = |error: Error| {
            let mut failure = Failure::from(error);
            if error == Error::from(Status::NameExists) && !self.unique {
                failure.message += "; --duplicate makes a second";
            }
            failure
        };
        let PartId(id) = self
            .submit()
            .map_err(explain)
            .during(format!("create \"{}\"", self.name))?;
        Ok(Created { id })
    }
}

#[derive(Serialize)]
pub struct Created {
    id: u64,
}

impl Report for Created {
    fn lines(&self) -> Vec<String> {
        vec![self.id.to_string()]
    }
}
