// SPDX-License-Identifier: GPL-2.0

//! Operations straight on the device. Join, leave, evict and format are left to the node tests.

use std::os::fd::{AsFd, FromRawFd, OwnedFd};

use nix::errno::Errno;
use nix::poll::{poll, PollFd, PollFlags};
use rtpart::{NodeId, Options, PartId, Status};
use rtpart_tests::safety::{poke, Device};
use rtpart_uapi::ioctl::{self, Request};
use rtpart_uapi::name::NAME_SIZE;
use rtpart_uapi::plain::Plain;

use crate::library::{take_any, HELD};
use crate::worker::Worker;

/// Panics at an `errno` that the interface does not have.
#[track_caller]
pub fn documented<T>(outcome: nix::Result<T>) -> Option<T> {
    if let Err(errno) = outcome {
        let has_status = Status::from_errno(errno as i32).is_some();
        let is_general = matches!(errno, Errno::EAGAIN | Errno::ENOTTY | Errno::E2BIG);
        assert!(has_status || is_general, "{errno}");
    }
    outcome.ok()
}

impl Worker<'_> {
    #[track_caller]
    pub fn call<R: Request>(&self, request: &mut R) -> Option<u32> {
        documented(self.device.call(request))
    }

    #[track_caller]
    pub fn call_on<R: Request>(&self, id: PartId, request: &mut R) -> bool {
        self.vet(id, self.call(request).is_some())
    }

    pub fn name_field(&mut self, name: &str) -> [u8; NAME_SIZE] {
        let mut field = [0; NAME_SIZE];
        match self.random.u32(..32) {
            0 => {}
            1 => field.fill(b'x'),
            2 => self.random.fill(&mut field),
            _ => field[..name.len()].copy_from_slice(name.as_bytes()),
        }
        field
    }

    /// A block that this worker took, or else any.
    pub fn raw_block(&mut self) -> (u32, u32) {
        let any = (self.attachment().attachment, self.random.u32(..64));
        let (attachment, index) = take_any(&mut self.random, &mut self.raw_blocks).unwrap_or(any);
        (self.mostly32(attachment), self.mostly32(index))
    }

    fn note_block(&mut self, attachment: u32, index: Option<u32>) -> bool {
        if self.raw_blocks.len() < HELD {
            self.raw_blocks.extend(index.map(|it| (attachment, it)));
        }
        index.is_some()
    }

    fn probe(&mut self) -> u64 {
        match self.one_in(4) {
            true => self.pointer(),
            false => 0,
        }
    }
}

pub fn get(worker: &mut Worker) -> bool {
    let mut request = ioctl::Get {
        attachment: worker.attachment().attachment,
        reserved: worker.mostly32(0),
        probe: worker.probe(),
    };
    let index = worker.call(&mut request);
    worker.note_block(request.attachment, index)
}

pub fn get_wait(worker: &mut Worker) -> bool {
    if worker.one_in(2) {
        return wait(worker);
    }
    let mut request = ioctl::GetWait {
        attachment: worker.attachment().attachment,
        reserved: worker.mostly32(0),
        probe: worker.probe(),
        timeout_ns: worker.one_of(&[0, 1, 50_000, 2_000_000]),
    };
    let index = worker.call(&mut request);
    worker.note_block(request.attachment, index)
}

fn wait(worker: &mut Worker) -> bool {
    let mut request = ioctl::Wait {
        attachment: worker.attachment().attachment,
        index: worker.mostly32(0),
        probe: worker.probe(),
        timeout_ns: worker.one_of(&[0, 1, 50_000, 2_000_000]),
        deadline_ns: worker.one_of(&[0, 0, 1, -1, i64::MIN]),
    };
    let index = worker.call(&mut request).map(|_| request.index);
    worker.note_block(request.attachment, index)
}

/// Polls for a moment through a descriptor that the module has just made, and closes it.
pub fn poll_and_close(number: u32) -> u32 {
    // SAFETY: Nobody else knows the descriptor.
    let source = unsafe { OwnedFd::from_raw_fd(number as i32) };
    poll(&mut [PollFd::new(source.as_fd(), PollFlags::POLLIN)], 1u8).unwrap_or(0) as u32
}

pub fn ret(worker: &mut Worker) -> bool {
    let (attachment, index) = worker.raw_block();
    worker.call(&mut ioctl::Ret { attachment, index }).is_some()
}

/// A return finds in the array what an earlier get, or anything else, left there.
pub fn batch(worker: &mut Worker) -> bool {
    let (ret, count) = (worker.random.u32(..2), worker.random.u32(..8));
    let width = worker.one_of(&[4, 8]);
    let mut request = ioctl::Batch {
        attachment: worker.attachment().attachment,
        ret: worker.mostly32(ret),
        blocks: worker.pointer(),
        base: worker.mostly(0x1000),
        count: worker.mostly32(count),
        width: worker.mostly32(width),
        done: worker.mostly32(0),
        reserved: worker.mostly32(0),
    };
    let succeeded = worker.call(&mut request).is_some();
    assert!(!succeeded || request.done <= request.count, "{request:?}");
    succeeded
}

pub fn hand_over(worker: &mut Worker) -> bool {
    let (attachment, index) = worker.raw_block();
    let mut request = ioctl::HandOver {
        attachment,
        index,
        ..Plain::zeroed()
    };
    worker.call(&mut request);
    request.adopt = worker.mostly32(1);
    request.generation = worker.mostly(request.generation);
    request.reserved = worker.mostly32(0);
    let adopted = worker.call(&mut request).map(|_| index);
    worker.note_block(attachment, adopted)
}

/// The calls that change nothing and take little time.
pub fn query(worker: &mut Worker) -> bool {
    let (attachment, reserved) = (worker.attachment().attachment, worker.mostly32(0));
    let answer = match worker.random.u32(..11) {
        0 => {
            let name = worker.name();
            let node = worker.one_of(&[NodeId::LOCAL_NODE, NodeId::ALL_NODES]);
            let mut request = ioctl::Ident {
                name: worker.name_field(&name),
                node: worker.mostly32(node.0),
                reserved,
                ..Plain::zeroed()
            };
            worker.call(&mut request)
        }
        1 => worker.call(&mut ioctl::NextDead {
            attachment,
            reserved,
            id: 0,
        }),
        2 => worker.call(&mut ioctl::Wake {
            attachment,
            reserved,
        }),
        3 => {
            let answer = worker.call(&mut ioctl::PhysAddr {
                attachment,
                reserved,
                ..Plain::zeroed()
            });
            assert_eq!(answer, None, "a physical address without CAP_SYS_RAWIO");
            answer
        }
        4 => {
            let access = worker.random.u32(..3);
            let mut request = ioctl::Probe {
                address: worker.pointer(),
                length: worker.mostly32(64),
                access: worker.mostly32(access),
            };
            worker.call(&mut request)
        }
        5 => worker
            .call(&mut ioctl::PollFd {
                attachment,
                reserved,
            })
            .map(poll_and_close),
        6 => {
            let anchor = worker.pointer();
            worker
                .call(&mut ioctl::Reopen { anchor })
                .map(poll_and_close)
        }
        7 => worker.call(&mut ioctl::CountBlocks {
            attachment,
            reserved,
        }),
        8 => worker.call(&mut ioctl::CountAreas {
            reserved: reserved as _,
        }),
        9 => worker.call(&mut ioctl::Identify {
            tag: 0,
            reserved,
            version: 0,
        }),
        _ => worker.call(&mut ioctl::Nodes::zeroed()),
    };
    answer.is_some()
}

/// The calls that walk a whole ledger, or the whole table.
pub fn census(worker: &mut Worker) -> bool {
    let id = worker.id();
    let (array, capacity, reserved) = (worker.pointer(), worker.mostly32(4), worker.mostly32(0));
    match worker.random.u32(..4) {
        0 => {
            let mut reply = ioctl::Info::zeroed();
            reply.id = id.0;
            let succeeded = worker.call_on(id, &mut reply);
            let adds_up = reply.abandoned <= reply.out && reply.out <= reply.blocks;
            assert!(adds_up && reply.phys_addr == 0, "{reply:?}");
            succeeded
        }
        1 => {
            let mut request = ioctl::Holders {
                id: id.0,
                holders: array,
                capacity,
                reserved,
            };
            worker.call_on(id, &mut request)
        }
        2 => worker.call_on(id, &mut ioctl::Reclaim { id: id.0 }),
        _ => {
            let mut request = ioctl::List {
                ids: array,
                capacity,
                reserved,
            };
            worker.call(&mut request).is_some()
        }
    }
}

/// Any command below the node ioctls, with a wrong size or direction or a bad argument address.
pub fn bad_argument(worker: &mut Worker) -> bool {
    // These take no id and no address from their structure, so any bytes will do for it.
    const HARMLESS: [u32; 5] = [
        ioctl::Ident::COMMAND,
        ioctl::Ret::COMMAND,
        ioctl::NextDead::COMMAND,
        ioctl::HandOver::COMMAND,
        ioctl::PhysAddr::COMMAND,
    ];
    let (command, argument) = if worker.random.bool() {
        for word in 0..4 {
            poke(worker.memory.scratch + word * 8, worker.mostly(0));
        }
        (worker.one_of(&HARMLESS), worker.pointer())
    } else {
        let number = worker.random.u32(..ioctl::Join::NUMBER);
        let size = worker.random.u32(..24) * 8;
        let command = worker.one_of(&[1, 3]) << 30 | size << 16 | ioctl::MAGIC << 8 | number;
        (command, worker.unreadable_pointer())
    };
    let size_and_direction = worker.mostly32(command >> 16) << 16;
    let command = size_and_direction | command & 0xffff;
    let outcome = worker.device.command(command, argument as usize);
    documented(outcome).is_none()
}

pub fn attach(worker: &mut Worker) -> bool {
    let id = worker.id();
    let knows = ioctl::ATTACH_KNOWS_READERS | ioctl::ATTACH_KNOWS_OWN_RETURNS;
    let flags = u32::from(worker.one_in(8)) | knows;
    let flags = worker.mostly32(flags);
    let Some(reply) = documented(worker.device.attach(id, flags)) else {
        return false;
    };
    let place = worker.random.usize(..worker.attachments.len());
    let old = std::mem::replace(&mut worker.attachments[place], reply);
    if old.id != 0 && old.attachment != reply.attachment {
        documented(worker.device.detach(old.attachment));
    }
    worker.vet(id, true)
}

pub fn detach(worker: &mut Worker) -> bool {
    let attachment = worker.attachment().attachment;
    documented(worker.device.detach(attachment)).is_some()
}

pub fn create(worker: &mut Worker) -> bool {
    let plan = worker.plan();
    let address = match worker.one_in(4) {
        true => worker.pointer(),
        false => plan.address as u64,
    };
    let mut request = ioctl::Create {
        readers: worker.mostly32(plan.readers),
        name: worker.name_field(&plan.name),
        address,
        length: worker.mostly(plan.length as u64),
        block_size: worker.mostly(plan.block_size as u64),
        options: worker.mostly32(plan.options.bits()),
        cache: worker.mostly32(0),
        align: worker.mostly(0),
        uid: worker.mostly32(ioctl::OWN_ID),
        gid: worker.mostly32(ioctl::OWN_ID),
        mode: worker.mostly32(plan.mode),
        ..Plain::zeroed()
    };
    if worker.call(&mut request).is_none() {
        return false;
    }
    let is_physical = request.options & Options::PHYSICAL.bits() != 0;
    assert!(!is_physical, "PHYSICAL without CAP_SYS_RAWIO");
    worker.publish(PartId(request.id));
    true
}

pub fn delete(worker: &mut Worker) -> bool {
    let id = worker.id();
    let unused = u32::from(worker.one_in(4)) * Options::UNUSED_DELETE.bits();
    let mut request = ioctl::Delete {
        id: id.0,
        options: worker.mostly32(Options::FORCED_DELETE.bits() | unused),
        reserved: worker.mostly32(0),
    };
    worker.call_on(id, &mut request)
}

/// The holder ends, and its mappings stay.
pub fn reopen(worker: &mut Worker) -> bool {
    worker.device = Device::open().expect("open");
    worker.attachments.fill(Plain::zeroed());
    true
}

/// The calls that the library makes of a block's number alone.
pub fn by_value(worker: &mut Worker) -> bool {
    let (attachment, index) = worker.raw_block();
    let both = (u64::from(index) << u32::BITS | u64::from(attachment)) as usize;
    match worker.random.u32(..3) {
        0 => worker
            .call(&mut ioctl::Renew { attachment, index })
            .is_some(),
        1 => worker.device.command(ioctl::RET_BY_VALUE, both).is_ok(),
        _ => {
            let argument = worker.one_of(&[attachment as usize, both]);
            let got = worker.device.command(ioctl::GET_BY_VALUE, argument).ok();
            worker.raw_blocks.extend(got.map(|it| (attachment, it)));
            got.is_some()
        }
    }
}
