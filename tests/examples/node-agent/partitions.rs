// SPDX-License-Identifier: GPL-2.0

//! The partitions that a session knows by name, and the blocks that it holds.

use std::collections::HashMap;

use rtpart::{
    ext, node, partition_ident, Builder, CacheMode, Handle, NodeId, PartId, Partition, Result,
    Status, View,
};
use rtpart_tests::safety::{is_filled, peek};
use rtpart_tests::{get, ret, AreaKind};

use crate::patience::patiently;

/// Every partition has blocks of this size, unless it is given another.
pub const BLOCK_SIZE: usize = 4096;

pub fn number<T: TryFrom<u64>>(word: &str) -> T {
    let value = word.parse().ok().and_then(|it: u64| it.try_into().ok());
    value.unwrap_or_else(|| panic!("{word:?} is not a number"))
}

/// A `GLOBAL|CONTIGUOUS` partition of 16 blocks, unless `options` say otherwise.
pub fn describe(name: &str, options: &[&str]) -> Builder {
    let setting = |key| {
        options
            .iter()
            .find_map(|it| it.strip_prefix(key))
            .map(number::<u64>)
    };
    let block_size = setting("size=").unwrap_or(BLOCK_SIZE as u64);
    let length = setting("blocks=").unwrap_or(16) * block_size;
    let elsewhere = |kind: AreaKind| {
        let area = kind.area(length as usize);
        area.builder(name, block_size as usize).global(true)
    };
    let start = Builder::new(name).contiguous(length).block_size(block_size);
    options
        .iter()
        .fold(start.global(true), |builder, &option| match option {
            "own" => elsewhere(AreaKind::Own),
            "reserved" => elsewhere(AreaKind::Reserved),
            "bar" => elsewhere(AreaKind::Bar),
            "ioctl" => builder,
            "direct" => builder.direct(true),
            "local" => builder.global(false),
            "reclaim" => builder.reclaim(true),
            "own-returns" => builder.own_returns(true),
            "unique" => builder.unique_name(true),
            "uncached" => builder.cache(CacheMode::Uncached),
            _ => match option.split_once('=') {
                Some(("size" | "blocks", _)) => builder,
                Some(("readers", count)) => builder.readers(number(count)),
                Some(("at", offset)) => {
                    let window = node::status().unwrap().expect("a window").window_start;
                    builder.physical(window + number::<u64>(offset), length)
                }
                _ => panic!("no option {option}"),
            },
        })
}

#[derive(Default)]
pub struct Session {
    ids: HashMap<String, PartId>,
    held: HashMap<PartId, Vec<usize>>,
    pub stashes: HashMap<PartId, rtpart::foreign::Supply>,
    /// Each with the blocks that it has in hand.
    pub readers: HashMap<PartId, (rtpart::Reader, Vec<usize>)>,
    pub kept: Option<Partition>,
    pub kept_handle: Option<Handle>,
}

impl Session {
    /// Makes `name` stand for `id`, even after the partition is gone.
    pub fn remember(&mut self, name: &str, id: PartId) {
        self.ids.insert(name.into(), id);
    }

    /// A number stands for itself.
    pub fn id(&mut self, name: &str) -> Result<PartId> {
        if let Some(id) = self
            .ids
            .get(name)
            .copied()
            .or(name.parse().ok().map(PartId))
        {
            return Ok(id);
        }
        let (id, _) = patiently(|| partition_ident(name, NodeId::ALL_NODES))?;
        self.remember(name, id);
        Ok(id)
    }

    pub fn held(&mut self, id: PartId) -> &mut Vec<usize> {
        self.held.entry(id).or_default()
    }

    pub fn return_all(&mut self, id: PartId) -> Result<()> {
        while let Some(&block) = self.held(id).last() {
            patiently(|| ret(id, block))?;
            self.held(id).pop();
        }
        Ok(())
    }
}

/// Takes every block, once each, and returns them.
pub fn check_whole(id: PartId) -> Result<()> {
    let info = ext::info(id)?;
    assert_eq!(info.out, 0, "blocks are out");
    let taken: Result<_> = (0..info.blocks).map(|_| patiently(|| get(id))).collect();
    let mut blocks: Vec<_> = taken?;
    rtpart_tests::assert_fails(patiently(|| get(id)), Status::NoMoreMemory);
    blocks.sort_unstable();
    assert!(blocks.windows(2).all(|pair| pair[0] != pair[1]));
    blocks.iter().try_for_each(|&it| patiently(|| ret(id, it)))
}

/// What the blocks are filled with, in runs: `7*3 0*13` is three of sevens and then 13 of zeros.
pub fn contents(id: PartId) -> Result<String> {
    let view = patiently(|| View::open(id))?;
    let filling = |index| {
        let block = view.start().addr().get() + index * view.block_size();
        let value = peek(block);
        is_filled(block, view.block_size(), value).then_some(value)
    };
    let fillings: Vec<_> = (0..view.blocks()).map(filling).collect();
    let describe = |run: &[Option<u64>]| match run[0] {
        Some(value) => format!("{value}*{}", run.len()),
        None => format!("mixed*{}", run.len()),
    };
    let runs: Vec<_> = fillings.chunk_by(PartialEq::eq).map(describe).collect();
    Ok(runs.join(" "))
}
