// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Partition names.

/// The bytes of a name field, with room for the terminating zero.
pub const NAME_SIZE: usize = 64;

/// 1 to 63 bytes, none of them zero, padded with zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Name([u8; NAME_SIZE]);

impl Name {
    /// The name with exactly these bytes, if they make one.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        if bytes.is_empty() || bytes.len() >= NAME_SIZE || bytes.contains(&0) {
            return None;
        }
        let mut field = [0; NAME_SIZE];
        field.get_mut(..bytes.len())?.copy_from_slice(bytes);
        Some(Self(field))
    }

    /// The name in a zero-terminated field.
    pub fn from_field(field: &[u8; NAME_SIZE]) -> Option<Self> {
        Self::new(until_zero(field))
    }

    /// The name as a zero-padded field.
    pub const fn field(&self) -> [u8; NAME_SIZE] {
        self.0
    }
}

/// The text in a zero-padded field.
pub fn until_zero(field: &[u8]) -> &[u8] {
    field.split(|&byte| byte == 0).next().unwrap_or_default()
}
