// SPDX-License-Identifier: GPL-2.0

//! Users and groups, by name or number.

use std::str::FromStr;

use nix::unistd;

use crate::text::escape_controls;

/// As for chown(1), a name wins over a number. The highest number means "none" to the kernel.
fn id_of(named: Option<u32>, text: &str, kind: &str) -> Result<u32, String> {
    let id = named.or(text.parse().ok().filter(|&id| id != u32::MAX));
    id.ok_or(format!("there is no such {kind}"))
}

fn name_or_number(name: Option<String>, id: u32) -> String {
    name.map_or_else(|| id.to_string(), |name| escape_controls(&name))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct User(pub u32);

impl User {
    pub fn name(self) -> String {
        let entry = unistd::User::from_uid(self.0.into()).ok().flatten();
        name_or_number(entry.map(|user| user.name), self.0)
    }
}

impl FromStr for User {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let entry = unistd::User::from_name(text).ok().flatten();
        id_of(entry.map(|user| user.uid.into()), text, "user").map(Self)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Group(pub u32);

impl Group {
    pub fn name(self) -> String {
        let entry = unistd::Group::from_gid(self.0.into()).ok().flatten();
        name_or_number(entry.map(|group| group.name), self.0)
    }
}

impl FromStr for Group {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let entry = unistd::Group::from_name(text).ok().flatten();
        id_of(entry.map(|group| group.gid.into()), text, "group").map(Self)
    }
}
