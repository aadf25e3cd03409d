// SPDX-License-Identifier: GPL-2.0

//! The configuration file, and every check of it that needs no module.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::num::NonZeroU32;
use std::str::FromStr;

use rtpart::{Cause, Status};
use rtpart_uapi::geometry::Geometry;
use rtpart_uapi::id::{LOCAL_SLOTS, MAX_NODES, WINDOW_SLOTS};
use serde::Deserialize;
use toml::{Spanned, Value};

use super::Mistake;
use crate::create::Create;
use crate::dimensions::Given;
use crate::machine::page_size;
use crate::node::Join;
use crate::text::Name;
use crate::values::{Address, Cache, Mode, Size};

const MOST_PARTITIONS: usize = LOCAL_SLOTS + WINDOW_SLOTS;

#[derive(Debug, Default, PartialEq)]
pub struct Config {
    pub node: Option<Declared<Join>>,
    pub partitions: Vec<Declared<Create>>,
}

#[derive(Debug, PartialEq)]
pub struct Declared<T> {
    pub line: usize,
    pub request: T,
}

/// A value that is read as the command line reads it, whether it is quoted or a bare number.
type Word = Spanned<Value>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    node: Option<Spanned<NodeTable>>,
    #[serde(default)]
    partition: Vec<Spanned<PartitionTable>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "one [node] table")]
struct NodeTable {
    id: Word,
    window: Word,
    timeout: Option<Word>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[partition]] table")]
struct PartitionTable {
    name: Spanned<String>,
    size: Option<Word>,
    blocks: Option<Word>,
    align: Option<Word>,
    #[serde(alias = "block-size")]
    block_size: Word,
    physical: Option<Word>,
    below: Option<Word>,
    #[serde(alias = "numa-node")]
    numa_node: Option<Word>,
    heap: Option<Word>,
    readers: Option<Word>,
    scattered: Option<bool>,
    #[serde(alias = "own-returns")]
    own_returns: Option<bool>,
    global: Option<bool>,
    direct: Option<bool>,
    reclaim: Option<bool>,
    cache: Option<Word>,
    owner: Option<Word>,
    group: Option<Word>,
    mode: Option<Word>,
}

pub fn parse(text: &str) -> Result<Config, Mistake> {
    let source = Source::new(text);
    let file: File = toml::from_str(text).map_err(|error| source.explain(&error))?;
    if let Some(surplus) = file.partition.get(MOST_PARTITIONS) {
        let reason = format!("no node can hold more than {MOST_PARTITIONS} partitions");
        return Err(source.blame(surplus, reason));
    }
    let node = file.node.map(|table| source.node(&table)).transpose()?;
    let (mut partitions, mut taken) = (Vec::new(), Taken::default());
    for table in &file.partition {
        let next = source.partition(table)?;
        taken.add(&next)?;
        partitions.push(next);
    }
    Ok(Config { node, partitions })
}

/// What earlier partitions have, each with its line.
#[derive(Default)]
struct Taken {
    names: HashMap<Vec<u8>, usize>,
    heaps: HashMap<Vec<u8>, usize>,
    /// Physical areas by their start, with their end.
    areas: BTreeMap<u64, (u64, usize)>,
}

impl Taken {
    fn add(&mut self, &Declared { line, ref request }: &Declared<Create>) -> Result<(), Mistake> {
        let refuse = |clash: &str, earlier: Option<usize>| {
            earlier.map_or(Ok(()), |earlier| {
                let reason = format!(
                    "\"{}\" {clash} the partition of line {earlier}",
                    request.name
                );
                Err(Mistake { line, reason })
            })
        };
        refuse(
            "has the name of",
            self.names.insert(request.name.0.clone(), line),
        )?;
        if let Some(Name(heap)) = &request.heap {
            refuse("has the heap of", self.heaps.insert(heap.clone(), line))?;
        }
        if let Some(Address(start)) = request.physical {
            let end = start + request.dimensions.size.0;
            let below = self.areas.range(..end).next_back().map(|(_, &it)| it);
            refuse("overlaps", below.filter(|it| it.0 > start).map(|it| it.1))?;
            self.areas.insert(start, (end, line));
        }
        Ok(())
    }
}

struct Source<'a> {
    text: &'a str,
    /// The offset of each line break.
    breaks: Vec<usize>,
}

impl<'a> Source<'a> {
    fn new(text: &'a str) -> Self {
        let breaks = text.match_indices('\n').map(|(offset, _)| offset).collect();
        Self { text, breaks }
    }

    fn line_of(&self, offset: usize) -> usize {
        1 + self.breaks.partition_point(|&it| it < offset)
    }

    fn node(&self, table: &Spanned<NodeTable>) -> Result<Declared<Join>, Mistake> {
        let fields = table.get_ref();
        let id = self
            .read(&fields.id)
            .ok()
            .filter(|id| (1..=MAX_NODES).contains(id));
        let timeout = fields.timeout.as_ref().map(|word| {
            let unreadable = |_| self.blame(word, "write a number of milliseconds, 1 or more");
            self.read(word).map(NonZeroU32::get).map_err(unreadable)
        });
        let request = Join {
            id: id.ok_or_else(|| self.blame(&fields.id, Cause::NodeRange.message()))?,
            window: self.read(&fields.window)?,
            timeout: timeout.transpose()?,
        };
        Ok(self.declared(table, request))
    }

    fn partition(&self, table: &Spanned<PartitionTable>) -> Result<Declared<Create>, Mistake> {
        let fields = table.get_ref();
        let numa_node = fields.numa_node.as_ref().map(|word| {
            let unreadable = |_| self.blame(word, "write the number of a NUMA node, such as 0");
            self.read(word).map_err(unreadable)
        });
        let readers = fields.readers.as_ref().map(|word| {
            let count = self.read(word).ok().filter(|&count: &u32| count <= 16);
            count.ok_or_else(|| self.blame(word, "write a number of readers from 0 to 16"))
        });
        let given = Given {
            size: self.read_if_given(&fields.size)?,
            blocks: self.read_if_given(&fields.blocks)?,
            block_size: self.read(&fields.block_size)?,
            align: self.read_if_given(&fields.align)?,
        };
        let request = Create {
            name: Name(fields.name.get_ref().clone().into()),
            dimensions: given
                .resolve()
                .map_err(|reason| self.blame(table, reason))?,
            physical: self.read_if_given(&fields.physical)?,
            below: self.read_if_given(&fields.below)?,
            numa_node: numa_node.transpose()?,
            heap: self.heap(fields)?,
            scattered: fields.scattered.unwrap_or(false),
            own_returns: fields.own_returns.unwrap_or(false),
            global: fields.global.unwrap_or(false),
            direct: fields.direct.unwrap_or(false),
            reclaim: fields.reclaim.unwrap_or(false),
            readers: readers.transpose()?.unwrap_or(0),
            // Nodes that apply one file at the same time must end up with one partition.
            unique: true,
            duplicate: false,
            cache: self.read_if_given(&fields.cache)?,
            owner: self.read_if_given(&fields.owner)?,
            group: self.read_if_given(&fields.group)?,
            mode: self.read_if_given(&fields.mode)?.unwrap_or(Mode(0o600)),
        };
        if request.scattered && (request.global || request.physical.or(request.below).is_some()) {
            return Err(self.blame(
                table,
                "`scattered` goes with none of `physical`, `below` and `global`",
            ));
        }
        self.check(fields, &request)?;
        Ok(self.declared(table, request))
    }

    fn heap(&self, fields: &PartitionTable) -> Result<Option<Name>, Mistake> {
        let read = |word: &Word| {
            let name = word
                .get_ref()
                .as_str()
                .ok_or_else(|| self.blame(word, "write the heap's name, in double quotes"))?;
            match rtpart_uapi::name::Name::of_heap(name.as_bytes()) {
                Some(_) => Ok(Name(name.into())),
                None => Err(self.blame(word, Cause::BadHeapName.message())),
            }
        };
        fields.heap.as_ref().map(read).transpose()
    }

    fn check(&self, fields: &PartitionTable, request: &Create) -> Result<(), Mistake> {
        let Size(size) = request.dimensions.size;
        if rtpart_uapi::name::Name::new(&request.name.0).is_none() {
            return Err(self.blame(&fields.name, Cause::BadName.message()));
        }
        if Geometry::new(size, request.dimensions.block_size.0).is_err() {
            let reason = format!(
                "{} of {}",
                Status::InvalidBlockSize.message(),
                request.dimensions.size
            );
            return Err(self.blame(&fields.block_size, reason));
        }
        if let Some((word, Address(start))) = fields.physical.as_ref().zip(request.physical) {
            if (start | size) % page_size() != 0 || start.checked_add(size).is_none() {
                let reason = format!("a physical area is whole pages of {}", Size(page_size()));
                let extent = fields.size.as_ref().or(fields.blocks.as_ref());
                let culprit = extent.filter(|_| size % page_size() != 0).unwrap_or(word);
                return Err(self.blame(culprit, reason));
            }
        }
        if let Some(word) = &fields.align {
            let start =
                request
                    .dimensions
                    .check_start(request.physical, request.global, request.scattered);
            start.map_err(|reason| self.blame(word, reason))?;
        }
        if let Some(word) = fields.below.as_ref().or(fields.numa_node.as_ref()) {
            if request.global || request.physical.is_some() {
                return Err(self.blame(word, Cause::Placement.message()));
            }
        }
        if let Some((word, Address(limit))) = fields.below.as_ref().zip(request.below) {
            if limit < size {
                return Err(self.blame(
                    word,
                    format!("{} cannot lie below that", request.dimensions.size),
                ));
            }
        }
        if let Some(word) = &fields.heap {
            if request.global {
                return Err(self.blame(word, Cause::NotLendable.message()));
            }
            if request.dimensions.block_size.0 % page_size() != 0 {
                let reason = format!(
                    "{}; add align = \"{}\"",
                    Cause::PartialPages.message(),
                    Size(page_size())
                );
                return Err(self.blame(word, reason));
            }
        }
        match &fields.cache {
            Some(cache) if request.cache != Some(Cache::Wb) && request.physical.is_none() => {
                Err(self.blame(cache, Cause::CacheMode.message()))
            }
            _ => Ok(()),
        }
    }

    fn read<T: FromStr<Err: Display>>(&self, word: &Word) -> Result<T, Mistake> {
        // A number's own spelling counts, so that `mode = 660` is octal as it is for chmod.
        let text = word.get_ref().as_str().unwrap_or(&self.text[word.span()]);
        text.parse().map_err(|reason| self.blame(word, reason))
    }

    fn read_if_given<T: FromStr<Err: Display>>(
        &self,
        word: &Option<Word>,
    ) -> Result<Option<T>, Mistake> {
        word.as_ref().map(|word| self.read(word)).transpose()
    }

    fn declared<T, U>(&self, table: &Spanned<U>, request: T) -> Declared<T> {
        let line = self.line_of(table.span().start);
        Declared { line, request }
    }

    fn blame<T>(&self, value: &Spanned<T>, reason: impl Display) -> Mistake {
        self.quoting(value.span().start, reason)
    }

    fn line_at(&self, offset: usize) -> &str {
        let index = self.line_of(offset) - 1;
        self.text.lines().nth(index).unwrap_or_default().trim()
    }

    fn quoting(&self, offset: usize, reason: impl Display) -> Mistake {
        let line: String = self.line_at(offset).chars().take(100).collect();
        Mistake::at(self.text, offset, format!("`{line}`: {reason}"))
    }

    fn explain(&self, error: &toml::de::Error) -> Mistake {
        let offset = error.span().map_or(0, |span| span.start);
        let line = self.line_at(offset);
        let hint = match line.split_once('=') {
            None if line == "[partition]" => "; write [[partition]]",
            Some((_, value)) if lacks_quotes(value) => "; put the value in double quotes",
            _ => "",
        };
        self.quoting(offset, format!("{}{hint}", error.message()))
    }
}

/// Whether this is a bare word such as `64M` or `0660`, which TOML does not take.
fn lacks_quotes(value: &str) -> bool {
    let value = value.split('#').next().unwrap_or_default().trim();
    let is_boolean = ["true", "false", "yes", "no", "on", "off"].contains(&&*value.to_lowercase());
    value.starts_with(char::is_alphanumeric) && !is_boolean && value.parse::<Value>().is_err()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::accounts::Group;

    /// A partition of lines 1 to 4 in which `change` replaces its key's line, or follows.
    fn with(change: &str) -> Result<Config, Mistake> {
        let mut lines = vec![
            "[[partition]]",
            "name = 'a'",
            "size = '64M'",
            "block_size = 4096",
        ];
        let key = change.split(' ').next();
        match lines.iter_mut().find(|line| line.split(' ').next() == key) {
            Some(line) => *line = change,
            None => lines.push(change),
        }
        parse(&lines.join("\n"))
    }

    fn request(change: &str) -> Create {
        with(change).unwrap().partitions.remove(0).request
    }

    #[test]
    fn the_example_file_is_valid() {
        let config = parse(&include_str!("../../rtpart.toml").replace("\"video\"", "44")).unwrap();
        let frames = &config.partitions[0].request;
        assert_eq!(
            (frames.dimensions.size, frames.dimensions.block_size),
            (Size(64 << 20), Size(1 << 20))
        );
        assert_eq!((frames.group, frames.mode), (Some(Group(44)), Mode(0o660)));
        assert_eq!(
            (frames.below, frames.numa_node),
            (Some(Address(4 << 30)), Some(0))
        );
        assert_eq!(frames.heap, Some(Name("frames".into())));
        assert!(frames.direct && frames.reclaim && frames.unique && !frames.global);
        assert_eq!(config.node.unwrap().request.id, 1);
    }

    #[test]
    fn values_may_be_quoted_or_bare() {
        for size in ["'64 MiB'", "0x4000000", "'0x4000000'", "67_108_864"] {
            assert_eq!(
                request(&format!("size = {size}")).dimensions.size,
                Size(64 << 20)
            );
        }
        for mode in ["660", "0o660", "'0660'"] {
            assert_eq!(request(&format!("mode = {mode}")).mode, Mode(0o660));
        }
    }

    #[test]
    fn blocks_and_an_alignment_make_the_sizes() {
        let text = "[[partition]]\nname = 'a'\nblocks = 10\nblock_size = 1500\nalign = 64";
        let made = parse(text).unwrap().partitions[0].request.dimensions;
        assert_eq!((made.size, made.block_size), (Size(15360), Size(1536)));
        let aligned = request("align = '16k'").dimensions;
        assert_eq!(
            (aligned.size, aligned.block_size),
            (Size(64 << 20), Size(16 << 10))
        );
        assert_eq!(request("cache = 'Wb'").cache, Some(Cache::Wb));
    }

    #[test]
    fn more_than_a_node_can_hold_is_refused() {
        let table = |n| format!("[[partition]]\nname = 'p{n}'\nsize = 4096\nblock_size = 8\n");
        let most: String = (0..MOST_PARTITIONS).map(table).collect();
        let last = parse(&most).unwrap().partitions.pop().unwrap();
        assert_eq!(last.line, 4 * MOST_PARTITIONS - 3);
        let mistake = parse(&(most + &table(MOST_PARTITIONS))).unwrap_err();
        assert_eq!(mistake.line, last.line + 4);
        assert!(mistake.reason.contains("no node can hold"), "{mistake:?}");
    }

    #[test]
    fn a_mistake_gives_its_line_and_cause() {
        let second = "physical = '1G'\n[[partition]]\nsize = '1M'\nblock_size = 8\n";
        let cases = [
            ("size = 64M", 3, "double quotes"),
            ("size = '64MB'", 3, "1000s or in 1024s"),
            ("size = 1.5", 3, "whole number"),
            ("block_size = 12", 4, "multiple of 8"),
            ("block_size = '128M'", 4, "of 64M"),
            ("name = ''", 2, "1 to 63 bytes"),
            ("mode = 0660", 5, "double quotes"),
            ("mode = 999", 5, "octal"),
            ("colour = 1", 5, "unknown field `colour`"),
            ("direct = 'yes'", 5, "boolean"),
            ("cache = 'wc'", 5, "PHYSICAL"),
            ("below = '32M'", 5, "64M cannot lie below"),
            ("below = '4GB'", 5, "an address like"),
            ("readers = 17", 5, "from 0 to 16"),
            ("numa_node = -1", 5, "number of a NUMA node"),
            ("numa_node = 0\nglobal = true", 5, "local CONTIGUOUS"),
            ("owner = 'no such user'", 5, "no such user"),
            ("physical = 0x1008", 5, "whole pages"),
            ("physical = '0xffffffffffff0000'", 5, "whole pages"),
            (
                "\n[[partition]]\nname = 'b'\nblock_size = 8",
                6,
                "missing field `size`",
            ),
            ("heap = true", 5, "heap's name"),
            ("heap = ''", 5, "1 to 63 letters"),
            ("heap = 'dma_heap/a'", 5, "1 to 63 letters"),
            ("heap = 'a'\nglobal = true", 5, "only local RAM"),
            ("block_size = 1000\nheap = 'a'", 5, "add align"),
            (
                "heap = 'h'\n[[partition]]\nname = 'b'\nsize = '1M'\nblock_size = '1M'\nheap = 'h'",
                6,
                "heap of the partition of line 1",
            ),
            ("scattered = true\nbelow = '4G'", 1, "goes with none of"),
            ("scattered = true\nalign = '4M'", 6, "only up to 2M"),
            ("blocks = 4", 1, "not both"),
            ("blocks = '1K'", 5, "no unit"),
            ("align = 48", 5, "power of two"),
            ("align = '1M'\nglobal = true", 5, "64K only"),
            (
                "align = '1M'\nphysical = 0x10000",
                5,
                "cannot be aligned to 1M",
            ),
            ("cache = 'wt'", 5, "wb, wc or uc"),
            ("[node]\nid = 33\nwindow = '00:04.0'", 6, "1 to 32"),
            ("[node]\nid = 1\nwindow = 'four'", 7, "PCI address"),
            (
                "[node]\nid = 1\nwindow = '00:04.0'\ntimeout = 0",
                8,
                "milliseconds",
            ),
            (
                &format!("{second}name = 'a'"),
                6,
                "name of the partition of line 1",
            ),
            (
                &format!("{second}name = 'b'\nphysical = '1087M'"),
                6,
                "overlaps",
            ),
        ];
        for (change, line, cause) in cases {
            let mistake = with(change).unwrap_err();
            assert!(
                mistake.line == line && mistake.reason.contains(cause),
                "{change}: {mistake:?}"
            );
        }
        assert!(with(&format!("{second}name = 'b'\nphysical = '1088M'")).is_ok());
        let single = parse("[partition]\nname = 'a'").unwrap_err();
        assert!(single.reason.contains("write [[partition]]"), "{single:?}");
    }
}
