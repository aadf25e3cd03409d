// SPDX-License-Identifier: GPL-2.0

//! The rest of the kernel can pin a `CONTIGUOUS` block, and keeps it safely past a delete.

use std::fs::File;
use std::io::Read;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

use rtpart::PartId;
use rtpart_tests::safety::{fill, is_filled, memory_call, peek, poke, Mmap};
use rtpart_tests::{force_delete, get, name, wait_until, Child, Kind, Suite};

use crate::support::{adopt, handle_of, NEW, OLD};

const BLOCK: usize = 64 << 10;

pub fn add(suite: &mut Suite) {
    suite.each_path("O_DIRECT reads and writes a block", direct_io);
    suite.each_path("MSG_ZEROCOPY sends a block", zero_copy);
    suite.each_path(
        "a block is an io_uring fixed buffer, past a delete too",
        fixed_buffer,
    );
    suite.each_path("a futex in a block works between processes", futex);
}

fn two_blocks(kind: Kind) -> (PartId, [usize; 2]) {
    let id = kind.area(2 * BLOCK).create(name("pool"), BLOCK).unwrap();
    (id, [(); 2].map(|()| get(id).unwrap()))
}

/// Gives each word of a block a value of its own.
fn number_words(block: usize) {
    (0..BLOCK)
        .step_by(8)
        .for_each(|at| poke(block + at, OLD + at as u64));
}

fn is_numbered(block: usize) -> bool {
    (0..BLOCK)
        .step_by(8)
        .all(|at| peek(block + at) == OLD + at as u64)
}

/// A RAM disk, whose first block is cleared.
fn disk() -> File {
    let mut options = File::options();
    let options = options.read(true).write(true).custom_flags(libc::O_DIRECT);
    let disk = options.open("/dev/ram0").expect("/dev/ram0");
    transfer(libc::SYS_pwrite64, &disk, Mmap::shared(BLOCK).anonymous());
    disk
}

#[track_caller]
fn transfer(call: libc::c_long, disk: &File, block: usize) {
    let done = memory_call(call, &[disk.as_raw_fd() as usize, block, BLOCK, 0]);
    assert_eq!(done, Ok(BLOCK));
}

fn direct_io(kind: Kind) {
    let ((_, [source, target]), disk) = (two_blocks(kind), disk());
    number_words(source);
    transfer(libc::SYS_pwrite64, &disk, source);
    transfer(libc::SYS_pread64, &disk, target);
    assert!(is_numbered(target));
}

fn zero_copy(kind: Kind) {
    const SO_ZEROCOPY: usize = 60;
    let (id, [block, _]) = two_blocks(kind);
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let sender = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let (mut receiver, _) = listener.accept().unwrap();
    let (socket, on) = (sender.as_raw_fd(), Mmap::shared(8).anonymous());
    fill(on, 8, 1 << 32 | 1);
    let option = [
        socket as usize,
        libc::SOL_SOCKET as usize,
        SO_ZEROCOPY,
        on,
        4,
    ];
    memory_call(libc::SYS_setsockopt, &option).unwrap();

    number_words(block);
    let flags = libc::MSG_ZEROCOPY | libc::MSG_DONTWAIT;
    // SAFETY: The block is mapped, and that long.
    let sent = unsafe { libc::send(socket, block as *const _, BLOCK, flags) };
    let mut bytes = vec![0; usize::try_from(sent).expect("send")];
    force_delete(id).unwrap();
    receiver.read_exact(&mut bytes).unwrap();
    let wanted = (0..)
        .step_by(8)
        .flat_map(|at: u64| (OLD + at).to_ne_bytes());
    assert!(!bytes.is_empty() && wanted.zip(bytes).all(|(wanted, got)| wanted == got));
}

/// An io_uring with one entry and one registered buffer. Numbers are from `linux/io_uring.h`.
struct Ring {
    descriptor: usize,
    parameters: usize,
    rings: usize,
    entry: usize,
    buffer: usize,
    _file: std::os::fd::OwnedFd,
}

impl Ring {
    const READ_FIXED: u64 = 4;
    const WRITE_FIXED: u64 = 5;

    fn with_buffer(buffer: usize) -> Self {
        const ENTRIES_OFFSET: i64 = 0x1000_0000;
        const REGISTER_BUFFERS: usize = 0;
        let [parameters, vector] = [(); 2].map(|()| Mmap::shared(128).anonymous());
        let descriptor = memory_call(libc::SYS_io_uring_setup, &[1, parameters]).unwrap();
        // SAFETY: The kernel has just made the descriptor.
        let file = unsafe { std::os::fd::FromRawFd::from_raw_fd(descriptor as i32) };
        poke(vector, buffer as u64);
        poke(vector + 8, BLOCK as u64);
        let registration = [descriptor, REGISTER_BUFFERS, vector, 1];
        memory_call(libc::SYS_io_uring_register, &registration).expect("a fixed buffer");
        let map = |offset| {
            Mmap {
                offset,
                ..Mmap::shared(1024)
            }
            .of(&file)
            .unwrap()
        };
        Self {
            descriptor,
            parameters,
            rings: map(0),
            entry: map(ENTRIES_OFFSET),
            buffer,
            _file: file,
        }
    }

    /// The word of the rings whose offset stands at byte `position` of `io_uring_params`.
    fn word(&self, position: usize, further: usize) -> *mut u32 {
        // SAFETY: The kernel has filled in the parameters, which are mapped for good.
        let offset = unsafe { ((self.parameters + position) as *const u32).read() };
        (self.rings + offset as usize + further) as *mut u32
    }

    /// Transfers the whole buffer, and waits for the end of that.
    #[track_caller]
    fn transfer(&self, operation: u64, disk: &File) {
        const SQ_TAIL: usize = 44;
        const CQ_HEAD: usize = 80;
        const CQES: usize = 100;
        const GET_EVENTS: usize = 1;
        poke(self.entry, operation | (disk.as_raw_fd() as u64) << 32);
        poke(self.entry + 16, self.buffer as u64);
        poke(self.entry + 24, BLOCK as u64);
        // SAFETY: The words lie in the rings, which the kernel touches only during the call.
        let result = unsafe {
            *self.word(SQ_TAIL, 0) += 1;
            let enter = libc::syscall(
                libc::SYS_io_uring_enter,
                self.descriptor,
                1,
                1,
                GET_EVENTS,
                0,
                0,
            );
            assert_eq!(enter, 1);
            let head = self.word(CQ_HEAD, 0).read_volatile();
            self.word(CQ_HEAD, 0).write_volatile(head + 1);
            // There are two completions of 16 bytes, each with its result in the middle.
            self.word(CQES, head as usize % 2 * 16 + 8).read_volatile()
        };
        assert_eq!(result as i32, BLOCK as i32);
    }
}

fn fixed_buffer(kind: Kind) {
    let (id, [block, _]) = two_blocks(kind);
    let (ring, copy) = (Ring::with_buffer(block), Mmap::shared(BLOCK).anonymous());
    let assert_buffer_is_numbered = || {
        let disk = disk();
        ring.transfer(Ring::WRITE_FIXED, &disk);
        transfer(libc::SYS_pread64, &disk, copy);
        assert!(is_numbered(copy));
    };
    number_words(block);
    assert_buffer_is_numbered();
    ring.transfer(Ring::READ_FIXED, &disk());
    assert!(is_filled(block, BLOCK, 0));

    number_words(block);
    force_delete(id).unwrap();
    // Pages that were freed too early would be the first that these get.
    let successors: Vec<_> = (0..8).flat_map(|_| two_blocks(kind).1).collect();
    successors.iter().for_each(|&it| fill(it, BLOCK, NEW));
    assert_buffer_is_numbered();
    ring.transfer(Ring::READ_FIXED, &disk());
    assert!(successors.iter().all(|&it| is_filled(it, BLOCK, NEW)));
}

fn futex(kind: Kind) {
    let pool = kind.pool(64);
    // It starts before this process maps the area, so the two share no mapping.
    let sleeper = Child::spawn(|link| {
        let word = adopt(link.receive_bytes()).unwrap();
        let wait = [word, libc::FUTEX_WAIT as usize, 0, 0];
        assert_eq!(memory_call(libc::SYS_futex, &wait), Ok(0));
    });
    let word = pool.take(2)[1];
    sleeper.send_bytes(&handle_of(&pool, word).to_bytes());
    let wake = [word, libc::FUTEX_WAKE as usize, 1];
    wait_until("a sleeper is woken", || {
        memory_call(libc::SYS_futex, &wake).unwrap() == 1
    });
    sleeper.join();
}
