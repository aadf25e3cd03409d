// SPDX-License-Identifier: GPL-2.0

//! Sizes, addresses, modes and windows, as the command line and the configuration file spell them.

use std::fmt::{self, Display};
use std::str::FromStr;

use clap::ValueEnum;
use rtpart::CacheMode;
use serde::{Serialize, Serializer};

const UNITS: [&str; 5] = ["", "K", "M", "G", "T"];

/// A number of bytes. It prints exactly, in the largest unit that divides it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Size(pub u64);

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORMS: &str = "write it like 4096, 64M, 1.5 GiB or 0x4000000";
        let text = text.trim().to_ascii_uppercase().replace('_', "");
        let (radix, text) = text.strip_prefix("0X").map_or((10, &*text), |it| (16, it));
        let end = text.find(|it: char| !it.is_digit(radix));
        let (digits, unit) = text.split_at(end.unwrap_or(text.len()));
        let (fraction, unit) = match unit.strip_prefix('.').filter(|_| radix == 10) {
            Some(rest) => rest.split_at(
                rest.find(|it: char| !it.is_ascii_digit())
                    .unwrap_or(rest.len()),
            ),
            None => ("", unit),
        };
        if fraction.len() == 3 && digits.len() <= 3 && !digits.starts_with('0') {
            return Err(
                "the point may separate thousands or start a fraction; write it without, \
                or with more or fewer than three decimals"
                    .into(),
            );
        }
        if digits.is_empty() {
            return Err(FORMS.into());
        }
        let scale = match unit.trim_start() {
            "B" => 0,
            unit @ ("KB" | "MB" | "GB" | "TB") => {
                let unit = &unit[..1];
                return Err(format!(
                    "{unit}B may count in 1000s or in 1024s; write {unit} or {unit}iB for 1024s"
                ));
            }
            unit if unit.starts_with(['.', ',']) => {
                return Err(
                    "write a fraction with a point, like 1.5M, and do not separate thousands"
                        .into(),
                )
            }
            unit => {
                let unit = unit
                    .strip_suffix("IB")
                    .filter(|it| !it.is_empty())
                    .unwrap_or(unit);
                UNITS.iter().position(|&it| it == unit).ok_or(FORMS)?
            }
        };
        let fraction = fraction.trim_end_matches('0');
        let number = u128::from_str_radix(&format!("{digits}{fraction}"), radix).ok();
        let scaled = number.and_then(|number| number.checked_mul(1 << (10 * scale)));
        match scaled.zip(10u128.checked_pow(fraction.len() as u32)) {
            Some((scaled, divisor)) if scaled % divisor != 0 => {
                Err("it is not a whole number of bytes".into())
            }
            exact => exact
                .and_then(|(scaled, divisor)| (scaled / divisor).try_into().ok())
                .map(Self)
                .ok_or("it does not fit in 64 bits".into()),
        }
    }
}

impl Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scale = match self.0 {
            0 => 0,
            bytes => (bytes.trailing_zeros() as usize / 10).min(UNITS.len() - 1),
        };
        write!(f, "{}{}", self.0 >> (10 * scale), UNITS[scale])
    }
}

/// A physical address. In JSON it is a string, since it may lie above 2^53.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address(pub u64);

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = text.parse().map(|Size(address)| Self(address));
        parsed.map_err(|_| "write an address like 0x380000000 or 14G".into())
    }
}

impl Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

impl Serialize for Address {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Permission bits, in octal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode(pub u32);

impl FromStr for Mode {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = &*text.trim().to_ascii_lowercase();
        match u32::from_str_radix(text.strip_prefix("0o").unwrap_or(text), 8) {
            Ok(bits @ ..=0o777) => Ok(Self(bits)),
            _ => Err("write a mode in octal, from 000 to 777".into()),
        }
    }
}

impl Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04o}", self.0)
    }
}

impl Serialize for Mode {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Cache {
    /// Write-back
    Wb,
    /// Write-combining
    Wc,
    /// Uncached
    Uc,
}

impl FromStr for Cache {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        ValueEnum::from_str(text.trim(), true).or(Err("write wb, wc or uc"))
    }
}

impl From<Cache> for CacheMode {
    fn from(cache: Cache) -> Self {
        match cache {
            Cache::Wb => Self::WriteBack,
            Cache::Wc => Self::WriteCombining,
            Cache::Uc => Self::Uncached,
        }
    }
}

pub fn cache_name(mode: CacheMode) -> &'static str {
    match mode {
        CacheMode::WriteBack => "wb",
        CacheMode::WriteCombining => "wc",
        CacheMode::Uncached => "uc",
        _ => "unknown",
    }
}

/// `[DOMAIN:]BUS:DEVICE.FUNCTION` as lspci prints it, or `START+SIZE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window(pub rtpart::node::Window);

impl Window {
    fn pci(text: &str) -> Option<Self> {
        let (rest, function) = text.rsplit_once('.')?;
        let (rest, device) = rest.rsplit_once(':')?;
        let (domain, bus) = rest.split_once(':').unwrap_or(("0", rest));
        let byte = |digits| u8::from_str_radix(digits, 16).ok();
        Some(Self(rtpart::node::Window::Pci {
            domain: u32::from_str_radix(domain, 16).ok()?,
            bus: byte(bus)?,
            device: byte(device).filter(|&it| it < 32)?,
            function: byte(function).filter(|&it| it < 8)?,
        }))
    }
}

impl FromStr for Window {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORMS: &str = "write a PCI address like 0000:00:04.0, or a range like 0x40000000+64M";
        let Some((start, size)) = text.split_once('+') else {
            return Self::pci(text.trim()).ok_or(FORMS.into());
        };
        let (Address(start), Size(size)) = (start.parse()?, size.parse()?);
        Ok(Self(rtpart::node::Window::Range { start, size }))
    }
}

impl Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            rtpart::node::Window::Range { start, size } => {
                write!(f, "{}+{}", Address(start), Size(size))
            }
            rtpart::node::Window::Pci {
                domain,
                bus,
                device,
                function,
            } => write!(f, "{domain:04x}:{bus:02x}:{device:02x}.{function}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_size_has_many_spellings() {
        let spellings =
            "64M|64m|64 MiB|64mib| 64\u{a0}M |0x4000000|0X400_0000|0x40M|65536K|67108864 B";
        for text in spellings.split('|') {
            assert_eq!(text.parse(), Ok(Size(64 << 20)), "{text}");
        }
        for text in ["1.5G", "1.50 gib", "1.5000G", "1536.0M"] {
            assert_eq!(text.parse(), Ok(Size(3 << 29)), "{text}");
        }
        assert_eq!("0.125K".parse(), Ok(Size(128)));
        assert_eq!("0x1B".parse(), Ok(Size(27)));
    }

    #[test]
    fn doubtful_sizes_are_refused() {
        let doubtful =
            "|M|-1|+1|64MB|1.5|0.1K|1.500M|4.096|1,5G|1.5.0M|0x1.8M|1,024|64 4|64iB|64Q|0x|4e3|16777216T|18446744073709551616";
        for text in doubtful.split('|') {
            assert!(text.parse::<Size>().is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_print_exactly() {
        for text in ["0", "8", "1025", "4K", "1536K", "64M", "5G", "1024T"] {
            assert_eq!(text.parse::<Size>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn modes_are_octal() {
        for text in ["660", "0660", "0o660"] {
            assert_eq!(text.parse(), Ok(Mode(0o660)));
        }
        assert!("1777".parse::<Mode>().is_err() && "68".parse::<Mode>().is_err());
    }

    #[test]
    fn windows_are_devices_or_ranges() {
        let read = |text: &str| text.parse::<Window>().ok().map(|it| it.to_string());
        assert_eq!(read("3a:1f.7").unwrap(), "0000:3a:1f.7");
        assert_eq!(read("10000:00:04.0").unwrap(), "10000:00:04.0");
        assert_eq!(read("1G + 0x100000").unwrap(), "0x40000000+1M");
        for text in [
            "00:20.0",
            "00:04.8",
            "00:04",
            "0x1000",
            "0x1000+",
            "0:0:0:0.0",
        ] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
