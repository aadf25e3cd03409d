// SPDX-License-Identifier: GPL-2.0

//! What a step can do.

use std::collections::BTreeMap;
use std::time::Duration;

use rtpart::foreign::Supply;
use rtpart::node::{self, Window};
use rtpart::{
    ext, partition_delete, partition_ident, Handle, NodeId, Options, PartId, Partition, Result,
};
use rtpart_tests::safety::{fill, peek};
use rtpart_tests::{delete, force_delete, get, pci_memory, ret, run_on};

use crate::partitions::{check_whole, contents, describe, number, Session, BLOCK_SIZE};
use crate::patience::patiently;
use crate::{hardships, race, readers, workloads};

fn nothing<T>(_: T) -> String {
    String::new()
}

/// `pci` is the window's device, `range=SIZE` the start of its memory, and `START+SIZE` any range.
fn window(word: &str) -> Window {
    let shared = || std::env::var("RTPART_WINDOW").expect("RTPART_WINDOW");
    let range = |start, size| Window::Range {
        start,
        size: number(size),
    };
    if let Some(size) = word.strip_prefix("range=") {
        return range(pci_memory(&shared()).start as u64, size);
    }
    if let Some((start, size)) = word.split_once('+') {
        return range(number(start), size);
    }
    let address = if word == "pci" { shared() } else { word.into() };
    let mut parts = address.split([':', '.']);
    let mut next = || u8::from_str_radix(parts.next().expect("a PCI address"), 16).unwrap();
    Window::Pci {
        domain: next().into(),
        bus: next(),
        device: next(),
        function: next(),
    }
}

pub fn run(session: &mut Session, words: &[&str]) -> Result<String> {
    match *words {
        ["join", id, place, timeout_ms] => {
            let timeout = Duration::from_millis(number(timeout_ms));
            node::join(number(id), window(place), Some(timeout)).map(nothing)
        }
        // SAFETY: No `Block` outlives its step.
        ["leave", ref force @ ..] => unsafe { node::leave(force == ["force"]) }.map(nothing),
        ["evict", id] => node::evict(number(id)).map(nothing),
        ["format", place, ref force @ ..] => {
            node::format(window(place), force == ["force"]).map(nothing)
        }
        ["nodes"] => {
            let nodes = node::status()?.map_or(Vec::new(), |it| it.nodes);
            Ok(pairs(nodes))
        }
        ["become", user] => {
            rtpart_tests::become_user(number(user), number(user), &[]);
            Ok(String::new())
        }
        ["create", name, ref options @ ..] => {
            let id = patiently(|| describe(name, options).create_id())?;
            session.remember(name, id);
            Ok(String::new())
        }
        ["create-many", ref options @ ..] => {
            let create = || patiently(|| describe("one of many", options).create_id()).ok();
            Ok(std::iter::from_fn(create).count().to_string())
        }
        ["ident", name, place] => {
            let node = match place {
                "local" => NodeId::LOCAL_NODE,
                "others" => NodeId::OTHER_NODES,
                "all" => NodeId::ALL_NODES,
                id => NodeId(number(id)),
            };
            let (id, block_size) = patiently(|| partition_ident(name, node))?;
            let info = ext::info(id)?;
            assert_eq!(info.block_size, block_size as u64);
            session.remember(name, id);
            Ok(info.home.map_or("local".into(), |it| format!("home {it}")))
        }
        ["count"] => Ok(ext::list()?.len().to_string()),
        ["delete-all"] => {
            let mut ids = ext::list()?.into_iter();
            ids.try_for_each(|id| patiently(|| force_delete(id)))
                .map(nothing)
        }
        ["adopt", text] => {
            let byte = |at: usize| u8::from_str_radix(&text[2 * at..][..2], 16).unwrap();
            // SAFETY: No `Block` outlives its step.
            let handle = unsafe { Handle::from_bytes(std::array::from_fn(byte)) };
            let block = patiently(|| ext::adopt(handle))?.addr().get();
            session.held(handle.partition()).push(block);
            Ok(peek(block).to_string())
        }
        ["race", gate, rounds] => race::run(session.id(gate)?, number(rounds)).map(nothing),
        ["churn"] => Ok(nothing(std::thread::spawn(workloads::churn))),
        ["window", state] => {
            hardships::set_window_there(state == "back");
            Ok(String::new())
        }
        ["starve-housekeeping"] => {
            hardships::starve_housekeeping();
            Ok(String::new())
        }
        ["run-on", cpu, priority] => {
            run_on(number(cpu), number(priority));
            Ok(String::new())
        }
        ["mappings"] => Ok(rtpart_tests::safety::module_mappings().to_string()),
        ["as-subordinate", id, ref words @ ..] => {
            let (outcome, words) = words.split_first().expect("an outcome");
            rtpart_tests::safety::limit_locked_memory(1 << 20);
            rtpart_tests::safety::as_subordinate(1000, number(id), || {
                let found = run(session, words).map_or_else(|it| it.status().name(), |_| "OK");
                assert_eq!(found, *outcome);
            });
            Ok(String::new())
        }
        ["keep", name] => {
            let partition = patiently(|| Partition::from_id(session.id(name)?))?;
            session.kept_handle = Some(partition.get()?.into_handle()?);
            session.kept = Some(partition);
            Ok(String::new())
        }
        ["adopt-kept"] => ext::adopt(session.kept_handle.expect("a handle")).map(nothing),
        ["get-from-kept"] => {
            let kept = session.kept.as_ref().expect("a partition");
            kept.get().map(|block| block.len().to_string())
        }
        ["audit"] => workloads::audit().map(nothing),
        ["survey"] => Ok(nothing(workloads::survey())),
        [verb, name, ref rest @ ..] => {
            let id = session.id(name)?;
            on_partition(session, id, verb, rest)
        }
        _ => panic!("no such step"),
    }
}

fn on_partition(session: &mut Session, id: PartId, verb: &str, rest: &[&str]) -> Result<String> {
    match (verb, rest) {
        ("id", []) => Ok(id.to_string()),
        ("delete", []) => patiently(|| delete(id)).map(nothing),
        ("delete", ["force"]) => patiently(|| force_delete(id)).map(nothing),
        ("delete", ["unused"]) => {
            // SAFETY: No `Block` outlives its step.
            patiently(|| unsafe { partition_delete(id, Options::UNUSED_DELETE) }).map(nothing)
        }
        ("give", [user]) => {
            patiently(|| ext::set_permissions(id, Some(number(user)), None, None)).map(nothing)
        }
        ("owner", []) => Ok(ext::info(id)?.uid.to_string()),
        ("get", [count]) => (0..number::<u32>(count))
            .try_for_each(|_| patiently(|| get(id)).map(|block| session.held(id).push(block)))
            .map(nothing),
        ("stash", [count]) => patiently(|| Supply::open(id, number(count)))
            .map(|stash| nothing(session.stashes.insert(id, stash))),
        ("stash-get", [count]) => (0..number::<u32>(count))
            .try_for_each(|_| {
                let block = session.stashes[&id].get()?;
                session.held(id).push(block.addr().get());
                Ok(())
            })
            .map(nothing),
        ("stash-return", []) => std::mem::take(session.held(id))
            .into_iter()
            // SAFETY: No `Block` outlives its step.
            .try_for_each(|block| unsafe { session.stashes[&id].ret(block as *mut u8) })
            .map(nothing),
        ("stash-close", []) => Ok(nothing(session.stashes.remove(&id))),
        ("wait", [timeout_ms]) => {
            let timeout = Duration::from_millis(number(timeout_ms));
            let block = patiently(|| ext::get_wait(id, Some(timeout)))?.addr().get();
            session.held(id).push(block);
            Ok(peek(block).to_string())
        }
        ("return", []) => session.return_all(id).map(nothing),
        // Any block, by its distance from the first one that the session holds.
        ("return", [distance]) => {
            let first = session.held(id).first().copied().unwrap_or(8);
            patiently(|| ret(id, first + number::<usize>(distance) * BLOCK_SIZE)).map(nothing)
        }
        ("write", [value]) => {
            let write = |&block: &usize| fill(block, BLOCK_SIZE, number(value));
            session.held(id).iter().for_each(write);
            Ok(String::new())
        }
        ("peek", []) => Ok(peek(session.held(id)[0]).to_string()),
        ("poll", []) => ext::poll_fd(id).map(nothing),
        ("physical", []) => ext::phys_addr(id, session.held(id)[0] as _).map(nothing),
        ("contents", []) => contents(id),
        ("handle", []) => {
            let block = session.held(id).pop().expect("a block") as *mut u8;
            // SAFETY: No `Block` outlives its step.
            let handle = patiently(|| unsafe { ext::handle_of(id, block) })?;
            Ok(handle.to_bytes().map(|it| format!("{it:02x}")).concat())
        }
        ("out", []) => Ok(ext::info(id)?.out.to_string()),
        ("abandoned", []) => Ok(ext::info(id)?.abandoned.to_string()),
        ("waiters", []) => Ok(ext::info(id)?.waiters.to_string()),
        ("reachable", []) => Ok(ext::info(id)?.reachable.to_string()),
        ("cache", []) => Ok(format!("{:?}", ext::info(id)?.cache)),
        ("holders", []) => {
            let mut by_node = BTreeMap::new();
            for holder in ext::holders(id)? {
                *by_node.entry(holder.node.unwrap_or(0)).or_insert(0) += holder.blocks;
            }
            Ok(pairs(by_node))
        }
        ("reclaim", []) => Ok(patiently(|| ext::reclaim(id))?.to_string()),
        ("whole", []) => check_whole(id).map(nothing),
        ("hog", [signal]) => {
            let signal = session.id(signal)?;
            hardships::hog(session.held(id)[0], signal).map(nothing)
        }
        ("scribble", []) => {
            hardships::scribble(session.held(id)[0]);
            Ok(String::new())
        }
        ("written", []) => Ok(hardships::is_written(id)?.to_string()),
        ("drop-when-unreachable", [count]) => {
            hardships::drop_when_unreachable(id, number(count)).map(nothing)
        }
        ("flicker", [outages]) => hardships::flicker(id, number(outages)).map(nothing),
        ("leave-beside-gets", []) => hardships::leave_beside_gets(id).map(nothing),
        ("get-in-new-thread", []) => {
            let block = hardships::get_in_new_thread(id)?;
            session.held(id).push(block);
            Ok(String::new())
        }
        ("rejoin-in-child", [node, timeout_ms]) => {
            let join = ["join", node, "pci", timeout_ms];
            let step = |words: &[&str]| run(&mut Session::default(), words).map(drop);
            hardships::rejoin_in_child(id, || step(&["leave", "force"]).and_then(|()| step(&join)))
                .map(nothing)
        }
        ("stream", [count]) => workloads::stream(id, number(count)).map(nothing),
        ("drain", [count]) => {
            let first = session.held(id).pop().expect("a block");
            workloads::drain(id, first, number(count)).map(nothing)
        }
        ("hammer", [pairs]) => workloads::hammer(id, number(pairs)).map(nothing),
        _ => readers::run(session, id, verb, rest),
    }
}

/// Such as `1:Reachable 2:Left`, or `none`.
fn pairs<T: std::fmt::Debug>(by_node: impl IntoIterator<Item = (u32, T)>) -> String {
    let words = by_node
        .into_iter()
        .map(|(node, it)| format!("{node}:{it:?}"));
    words
        .reduce(|all, word| all + " " + &word)
        .unwrap_or("none".into())
}
