// SPDX-License-Identifier: GPL-2.0

//! How much memory and how many slots an unprivileged user may take.

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

use crate::access::Caller;
use crate::fail::{require, Outcome};
use crate::sys::cred::{self, Capability};
use crate::uapi::status::{Cause, Status};

/// Whether a table of `size` slots has room for an unprivileged user's next partition.
///
/// One user gets a quarter. All together leave an eighth, since one may have many user ids.
pub(crate) fn check_share(size: usize, own: usize, all: usize) -> Outcome {
    let has_room = own < size.div_ceil(4) && all + size.div_ceil(8) < size;
    require(
        has_room,
        Status::TooManyPartitions.because(Cause::UserShare),
    )
}

/// Whether the caller's `RLIMIT_MEMLOCK` allows `bytes` in all.
pub(crate) fn check_memlock(bytes: u64) -> Outcome {
    require(
        bytes <= cred::memlock_limit(),
        Status::NoMoreMemory.because(Cause::MemoryLock),
    )
}

/// The locked bytes of each user. It is by user, since partitions outlive processes.
#[pin_data]
pub(crate) struct Quota {
    #[pin]
    users: Mutex<KVec<Usage>>,
}

struct Usage {
    uid: u32,
    bytes: u64,
}

impl Quota {
    pub(crate) fn new() -> Result<Arc<Self>> {
        Arc::pin_init(
            pin_init!(Self { users <- new_mutex!(KVec::new()) }),
            GFP_KERNEL,
        )
    }

    /// Counts `bytes` against the caller's limit, if it has one, until the charge is dropped.
    pub(crate) fn charge(quota: &Arc<Self>, caller: Caller, bytes: u64) -> Outcome<Option<Charge>> {
        let Some(uid) = caller.limited_user(Capability::IpcLock) else {
            return Ok(None);
        };
        let mut users = quota.users.lock();
        match users.iter_mut().find(|usage| usage.uid == uid) {
            Some(usage) => {
                let total = usage.bytes.checked_add(bytes).ok_or(Status::NoMoreMemory)?;
                check_memlock(total)?;
                usage.bytes = total;
            }
            None => {
                check_memlock(bytes)?;
                users.push(Usage { uid, bytes }, GFP_KERNEL)?;
            }
        }
        Ok(Some(Charge {
            quota: quota.clone(),
            uid,
            bytes,
        }))
    }
}

pub(crate) struct Charge {
    quota: Arc<Quota>,
    uid: u32,
    bytes: u64,
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.quota.users.lock().retain(|usage| {
            if usage.uid == self.uid {
                usage.bytes = usage.bytes.saturating_sub(self.bytes);
            }
            usage.bytes != 0
        });
    }
}
