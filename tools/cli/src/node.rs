// SPDX-License-Identifier: GPL-2.0

//! `rtpart node`.

use std::time::Duration;

use clap::{value_parser, Args, Subcommand};
use rtpart::node::{self, NodeState};
use serde::Serialize;

use crate::failure::{During, Result};
use crate::output::{Output, Report};
use crate::text::table;
use crate::values::{Address, Size, Window};

#[derive(Subcommand)]
pub enum Command {
    /// Join a window, formatting it if it is blank
    Join(Join),
    /// Leave the window
    Leave {
        /// Leave even while this node holds blocks
        #[arg(long)]
        force: bool,
    },
    /// List the nodes of the window
    List,
    /// Declare another node dead, so that its blocks are reclaimed or abandoned
    Evict {
        /// The node's id
        node: u32,
    },
    /// Erase a window and every partition in it
    Format {
        /// A PCI address, or START+SIZE
        #[arg(long)]
        window: Window,
        /// Erase it even while nodes live there
        #[arg(long)]
        force: bool,
    },
}

#[derive(Args, Clone, Copy, Debug, PartialEq)]
pub struct Join {
    /// This node's id, from 1 to 32
    #[arg(long)]
    pub id: u32,
    /// Memory that all nodes map: a PCI address, or START+SIZE
    #[arg(long)]
    pub window: Window,
    /// Milliseconds of silence after which a node is unreachable (2000 unless given)
    #[arg(long, value_name = "MS", value_parser = value_parser!(u32).range(1..))]
    pub timeout: Option<u32>,
}

impl Join {
    pub fn submit(self) -> Result<()> {
        let timeout = self.timeout.map(|ms| Duration::from_millis(ms.into()));
        node::join(self.id, self.window.0, timeout)
            .during(format!("join {} as node {}", self.window, self.id))
    }
}

impl Command {
    pub fn run(self, output: Output) -> Result<()> {
        match self {
            Self::List => return output.print(&Nodes::read()?),
            Self::Join(join) => join.submit(),
            // SAFETY: This process has no `Block`.
            Self::Leave { force } => unsafe { node::leave(force) }.during("leave"),
            Self::Evict { node } => node::evict(node).during(format!("evict node {node}")),
            Self::Format { window, force } => {
                node::format(window.0, force).during(format!("format {window}"))
            }
        }?;
        if output.json {
            output.print(&Nodes::read()?)?;
        }
        Ok(())
    }
}

/// This node and its peers. All is empty if it has not joined.
#[derive(Default, Serialize)]
pub struct Nodes {
    pub node: Option<u32>,
    pub window_start: Option<Address>,
    pub window_size: Option<Size>,
    pub timeout_ms: Option<u64>,
    pub nodes: Vec<Node>,
}

#[derive(Serialize)]
pub struct Node {
    pub id: u32,
    pub state: &'static str,
}

impl Nodes {
    pub fn read() -> Result<Self> {
        let Some(membership) = node::status().during("list nodes")? else {
            return Ok(Self::default());
        };
        let describe = |(id, state)| {
            let state = match state {
                NodeState::Reachable => "reachable",
                NodeState::Unreachable => "unreachable",
                NodeState::Left => "left",
                NodeState::Evicted => "evicted",
                _ => "unknown",
            };
            Node { id, state }
        };
        Ok(Self {
            node: Some(membership.node),
            window_start: Some(Address(membership.window_start)),
            window_size: Some(Size(membership.window_size)),
            timeout_ms: Some(membership.timeout.as_millis() as u64),
            nodes: membership.nodes.into_iter().map(describe).collect(),
        })
    }

    pub fn headline(&self) -> String {
        match (
            self.node,
            self.window_start,
            self.window_size,
            self.timeout_ms,
        ) {
            (Some(node), Some(start), Some(size), Some(timeout)) => {
                format!("this is node {node} of window {start}+{size}, time-out {timeout} ms")
            }
            _ => "this node has not joined a window".into(),
        }
    }
}

impl Report for Nodes {
    fn lines(&self) -> Vec<String> {
        let mut lines = vec![self.headline()];
        if self.node.is_some() {
            let mut rows = vec![["NODE", "STATE"].map(String::from)];
            rows.extend((self.nodes.iter()).map(|it| [it.id.to_string(), it.state.into()]));
            lines.extend(table("<<", &rows));
        }
        lines
    }
}
