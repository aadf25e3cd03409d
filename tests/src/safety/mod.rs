// SPDX-License-Identifier: GPL-2.0

//! What the tests of crashes, hand-over, revocation and permissions share.
