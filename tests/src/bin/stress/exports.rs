// SPDX-License-Identifier: GPL-2.0

//! Operations on dma-bufs, which outlive their partitions and pass to forked children.

use std::os::fd::{FromRawFd, OwnedFd};
use std::sync::atomic::Ordering::Relaxed;

use rtpart::{ext, Options, PartId};
use rtpart_tests::safety::{peek, poke};
use rtpart_tests::{page_size, with_dma_buf, Area, Heap};
use rtpart_uapi::ioctl;
use rtpart_uapi::plain::Plain;

use crate::bystander::SECRET;
use crate::library::{allowed, take_any};
use crate::worker::Worker;

const KEPT: usize = 6;
const HEAPS: [&str; 2] = ["rtpart-stress-0", "rtpart-stress-1"];

impl Worker<'_> {
    fn keep(&mut self, dma_buf: Option<OwnedFd>) -> bool {
        if self.dma_bufs.len() == KEPT {
            take_any(&mut self.random, &mut self.dma_bufs);
        }
        dma_buf.map(|it| self.dma_bufs.push(it)).is_some()
    }

    /// Turns to a target whose blocks are pages, if there is one.
    fn turn_to_pages(&mut self) {
        let mut targets = self.board.targets.iter().map(|it| PartId(it.load(Relaxed)));
        let has_pages =
            |id: &PartId| ext::info(*id).is_ok_and(|it| it.block_size == page_size() as u64);
        if let Some(id) = targets.find(has_pages).filter(|_| self.one_in(4)) {
            self.current = id;
            self.blocks.clear();
        }
    }
}

pub fn standing(worker: &mut Worker) -> bool {
    worker.turn_to_pages();
    let (first, count) = (worker.random.u32(..2), worker.one_of(&[1, 1, 2]));
    let export = ext::export(
        worker.current,
        worker.mostly32(first),
        worker.mostly32(count),
    );
    worker.keep(allowed(export))
}

pub fn owning(worker: &mut Worker) -> bool {
    worker.turn_to_pages();
    let block = rtpart_tests::get(worker.current).unwrap_or(8);
    let block = worker.mostly(block as u64) as usize;
    // SAFETY: This program makes no `Block`.
    worker.keep(allowed(unsafe {
        ext::into_dmabuf(worker.current, block as *mut u8)
    }))
}

pub fn raw(worker: &mut Worker) -> bool {
    let (attachment, index) = worker.raw_block();
    let (reserved, cause) = (worker.mostly32(0), worker.mostly32(0));
    let made = match worker.random.u32(..6) {
        0 => {
            let count = worker.mostly32(1);
            worker.call(&mut ioctl::Export {
                attachment,
                first: index,
                count,
                cause,
            })
        }
        1 => worker.call(&mut ioctl::IntoDmabuf {
            attachment,
            index,
            cause,
            reserved,
        }),
        2 => {
            let on = worker.random.u32(..3);
            return worker
                .call(&mut ioctl::AbandonOnExit { attachment, on })
                .is_some();
        }
        3 => {
            let (id, loans, capacity) = (worker.id(), worker.pointer(), worker.mostly32(4));
            return worker.call_on(
                id,
                &mut ioctl::Loans {
                    id: id.0,
                    loans,
                    capacity,
                    reserved,
                },
            );
        }
        _ => {
            let (device, id, side) = (
                worker.name_field("pci/0000:00:00.0"),
                worker.id().0,
                worker.mostly32(1),
            );
            let answers = [
                worker.call(&mut ioctl::MapDevice {
                    device,
                    attachment,
                    reserved,
                    ..Plain::zeroed()
                }),
                worker.call(&mut ioctl::SyncRange {
                    attachment,
                    side,
                    reserved,
                    ..Plain::zeroed()
                }),
                worker.call(&mut ioctl::UnmapDevice {
                    device,
                    id,
                    cause,
                    reserved,
                }),
            ];
            assert_eq!(answers, [None; 3], "a device mapping without CAP_SYS_RAWIO");
            None
        }
    };
    // SAFETY: The module has just made the descriptor.
    worker.keep(made.map(|number| unsafe { OwnedFd::from_raw_fd(number as i32) }))
}

pub fn create_heap(worker: &mut Worker) -> bool {
    let plan = worker.plan();
    let area = Area {
        address: 0,
        length: 4 * page_size(),
        options: plan.options & (Options::DIRECT | Options::RECLAIM) | Options::CONTIGUOUS,
    };
    let builder = area
        .builder(plan.name, page_size())
        .mode(plan.mode)
        .owner(worker.user);
    let builder = builder.heap(worker.one_of(&HEAPS));
    let id = allowed(worker.as_root(|| builder.create_id()));
    id.inspect(|&id| worker.publish(id)).is_some()
}

pub fn allocate(worker: &mut Worker) -> bool {
    let (name, length) = (worker.one_of(&HEAPS), worker.mostly(1) as usize);
    let heap = worker.as_root(|| Heap::open(name));
    worker.keep(heap.ok().and_then(|heap| heap.allocate(length).ok()))
}

/// Whatever has become of its partition, a dma-buf can be mapped, and shows no secret.
pub fn touch_or_close(worker: &mut Worker) -> bool {
    let Some(dma_buf) = take_any(&mut worker.random, &mut worker.dma_bufs) else {
        return false;
    };
    if worker.random.bool() {
        with_dma_buf(&dma_buf, |start, size| {
            let word = start + worker.random.usize(..size / 8) * 8;
            assert_ne!(peek(word), SECRET, "read the bystander's memory");
            poke(word, worker.random.u64(..));
        });
        worker.dma_bufs.push(dma_buf);
    }
    true
}
