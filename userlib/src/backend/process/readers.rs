// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Readers' seats, and telling those who wait or poll for them.

use rtpart_uapi::ioctl::{
    CloseReader, ListReaders, OpenReader, ReaderInfo, ReaderPollFd, ReaderWait,
};
use rtpart_uapi::ledger::{ReaderId, Refusal};
use rtpart_uapi::plain::Plain;
use rtpart_uapi::request::check_reader;

use super::beacon::Beacon;
use super::memory::Array;
use super::pool::{Listener, Pool};
use super::table::{locked, with_living};
use super::waiting::is_time_left;
use crate::sys::futex::Timeout;
use crate::sys::syscall::SystemCall;
use crate::{Cause, Result, Status};

impl Pool {
    fn listener(&mut self, seat: u32) -> Result<(ReaderId, &mut Listener)> {
        let listener = self.listeners.get_mut(seat as usize);
        listener
            .and_then(|it| Some((it.reader?, it)))
            .ok_or(Status::InvalidParameter.into())
    }

    /// Tells whether `reader` has news. If not, the next publish comes here.
    fn look_or_ask(&self, reader: ReaderId) -> bool {
        self.readers().is_some_and(|readers| {
            readers.set_asleep(reader, true);
            readers.has_news(reader)
        })
    }

    /// Wakes those who have asked for it and have news, and brings the beacons up to date.
    pub(super) fn serve_readers(&mut self) {
        for seat in 0..self.made.readers as usize {
            let (listener, readers) = (&self.listeners[seat], self.readers());
            let Some((reader, readers)) = listener
                .reader
                .zip(readers)
                .filter(|(it, all)| all.is_asleep(*it))
            else {
                continue;
            };
            let has_news = readers.has_news(reader);
            if has_news {
                readers.set_asleep(reader, false);
                listener.wake();
            }
            self.listeners[seat]
                .beacon
                .iter_mut()
                .for_each(|it| it.show(has_news));
        }
    }
}

pub(super) fn open(request: &mut OpenReader) -> Result<u32> {
    with_living(request.attachment, |pool| {
        check_reader(pool.made.readers, pool.blocks(), request.depth, true)?;
        let is_ownerless = |it: ReaderId| pool.listeners[it.seat() as usize].reader != Some(it);
        let mut attempts = std::iter::from_fn(|| {
            let readers = pool.readers()?;
            readers.close(|| (), is_ownerless);
            Some(readers.open(0, request.depth))
        });
        let reader = attempts
            .find(|it| *it != Err(Refusal::Contended))
            .and_then(Result::ok);
        let reader = reader.ok_or(Status::NoMoreMemory.because(Cause::TooManyReaders))?;
        (
            pool.listeners[reader.seat() as usize].reader,
            request.reader,
        ) = (Some(reader), reader.0);
        Ok(reader.seat())
    })
}

pub(super) fn close(request: &mut CloseReader) -> Result<u32> {
    with_living(request.attachment, |pool| {
        let (reader, listener) = pool.listener(request.seat)?;
        listener.hang_up();
        pool.readers()
            .inspect(|readers| readers.close(|| (), |it| it.seat() == reader.seat()));
        pool.serve();
        Ok(0)
    })
}

pub(super) fn poll_fd(request: &mut ReaderPollFd) -> Result<u32> {
    with_living(request.attachment, |pool| {
        let (reader, listener) = pool.listener(request.seat)?;
        let descriptor = Beacon::open(&mut listener.beacon)?;
        pool.look_or_ask(reader);
        pool.serve_readers();
        Ok(descriptor)
    })
}

/// Gives the call to sleep in, which points to `timeout`, unless there is news.
pub(crate) fn await_news(
    request: &mut ReaderWait,
    timeout: &mut Timeout,
) -> Result<Option<SystemCall>> {
    let may_sleep = is_time_left(request.timeout_ns, &mut request.deadline_ns, timeout);
    with_living(request.attachment, |pool| {
        let (reader, listener) = pool.listener(request.seat)?;
        let sleep = listener.waiters.sleep(timeout);
        match pool.look_or_ask(reader) {
            true => Ok(None),
            false if may_sleep => Ok(Some(sleep)),
            false => Err(Status::Timeout.into()),
        }
    })
}

/// # Safety
///
/// The array must be the caller's to overwrite.
pub(super) unsafe fn list(request: &mut ListReaders) -> Result<u32> {
    let mut array = Array::new(request.readers, request.capacity);
    locked(|table| {
        let Some(readers) = table.find(request.id)?.readers() else {
            return Ok(0);
        };
        readers.census(
            || (),
            |it| {
                let info = ReaderInfo {
                    missed: it.missed,
                    pid: std::process::id(),
                    depth: it.depth,
                    waiting: it.waiting,
                    in_hand: it.in_hand,
                    ..Plain::zeroed()
                };
                // SAFETY: The caller makes the same promise.
                unsafe { array.push(info) };
            },
        );
        Ok(array.count)
    })
}
