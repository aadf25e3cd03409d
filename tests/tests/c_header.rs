// SPDX-License-Identifier: GPL-2.0

//! `rtpart.h` declares the functions and structures that `userlib/capi` defines. The Rust is
//! translated to C, and the C compiler compares the two.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

const HEADER: &str = include_str!("../../userlib/capi/include/rtpart.h");

/// Written in C, so the compiler holds them to the header anyway.
const IN_C: [&str; 2] = ["rtpart_get_wait", "rtpart_reader_get"];

/// Rust's types, without spaces, and C's for them.
const TYPES: &[(&str, &str)] = &[
    ("", "void"),
    ("u8", "void"),
    ("u32", "uint32_t"),
    ("u64", "uint64_t"),
    ("i64", "int64_t"),
    ("usize", "size_t"),
    ("c_int", "int"),
    ("c_char", "char"),
    ("Code", "uint32_t"),
    ("NodeId", "uint32_t"),
    ("PartId", "uint64_t"),
    ("HandleBytes", "rtpart_handle"),
    ("c_void", "rtpart_stash"),
    ("NonNull<c_void>", "rtpart_stash *"),
    ("Box<View>", "rtpart_view *"),
    ("Option<Box<View>>", "rtpart_view *"),
    ("Option<&View>", "const rtpart_view *"),
    ("Box<Reader>", "rtpart_reader *"),
    ("Option<Box<Reader>>", "rtpart_reader *"),
    ("Option<&Reader>", "const rtpart_reader *"),
    ("ReaderInUse<'_>", "rtpart_reader *"),
    ("Option<extern\"C\"fn(c_int)>", "__typeof__(void (*)(int))"),
    ("[u8;NAME_SIZE]", "__typeof__(char[NAME_SIZE])"),
    ("[u8;MAX_NODESasusize]", "__typeof__(uint8_t[MAX_NODES])"),
    ("Attr", "struct rtpart_attr"),
    ("Info", "struct rtpart_partition_info"),
    ("Holder", "struct rtpart_holder"),
    ("ReaderInfo", "struct rtpart_reader_info"),
    ("Loan", "struct rtpart_loan"),
    ("WindowSpec", "struct rtpart_window"),
    ("Nodes", "struct rtpart_membership"),
];

fn c_type(rust: &str) -> String {
    if let Some(target) = rust.strip_prefix("*mut") {
        return format!("{} *", c_type(target));
    }
    if let Some(target) = rust.strip_prefix("*const") {
        return format!("{} const *", c_type(target));
    }
    let known = TYPES.iter().find(|(name, _)| *name == rust);
    let (_, c) = known.unwrap_or_else(|| panic!("TYPES lacks {rust}"));
    c.to_string()
}

fn text(tokens: &[TokenTree]) -> String {
    let text: String = tokens.iter().map(TokenTree::to_string).collect();
    text.replace(char::is_whitespace, "")
}

/// The names and C types in a list of parameters or fields.
fn members(list: &TokenTree) -> Vec<(String, String)> {
    let list = text(&inside(list));
    let members = list.split(',').filter_map(|member| member.split_once(':'));
    let translated = |(name, ty): (&str, _)| (name.trim_start_matches('+').into(), c_type(ty));
    members.map(translated).collect()
}

fn inside(token: &TokenTree) -> Vec<TokenTree> {
    match token {
        TokenTree::Group(group) => group.stream().into_iter().collect(),
        _ => panic!("{token} is not in brackets"),
    }
}

fn is_body(token: &TokenTree) -> bool {
    matches!(token, TokenTree::Group(group) if group.delimiter() == Delimiter::Brace)
}

/// What follows `word` in `tokens`.
fn after<'a>(word: &str, tokens: &'a [TokenTree]) -> &'a [TokenTree] {
    let is_word = |token: &TokenTree| matches!(token, TokenTree::Ident(it) if it == word);
    &tokens[tokens.iter().position(is_word).expect(word) + 1..]
}

#[derive(Default)]
struct Translation {
    names: BTreeSet<String>,
    c: String,
}

impl Translation {
    fn of_the_library() -> Self {
        let mut all = Self::default();
        let sources = Path::new(env!("CARGO_MANIFEST_DIR")).join("../userlib/capi/src");
        for entry in sources.read_dir().unwrap() {
            let path = entry.unwrap().path();
            if path.extension().is_some_and(|it| it == "rs") {
                all.add_file(&std::fs::read_to_string(path).unwrap());
            }
        }
        all
    }

    fn add_file(&mut self, source: &str) {
        let tokens = Vec::from_iter(source.parse::<TokenStream>().unwrap());
        for (at, pair) in tokens.windows(2).enumerate() {
            match text(pair).as_str() {
                "#[no_mangle]" => self.add_function(after("fn", &tokens[at..])),
                "versioned!" => self.add_structure(after("struct", &inside(&tokens[at + 2]))),
                _ => {}
            }
        }
    }

    /// A second declaration that differs from the first is an error.
    fn add_function(&mut self, tokens: &[TokenTree]) {
        let name = tokens[0].to_string();
        if name.starts_with("librtpart_") {
            return;
        }
        let end = tokens.iter().position(is_body).unwrap();
        let result = c_type(text(&tokens[2..end]).trim_start_matches("->"));
        let types: Vec<_> = members(&tokens[1]).into_iter().map(|it| it.1).collect();
        self.c += &format!("{result} {name}({});\n", types.join(", "));
        self.names.insert(name);
    }

    fn add_structure(&mut self, tokens: &[TokenTree]) {
        let rust = format!("struct {}", tokens[0]);
        let header = c_type(&tokens[0].to_string());
        let mut fields = vec![("size".to_owned(), c_type("u32"))];
        fields.extend(members(&tokens[1]));

        let mut claims = vec![format!("sizeof({rust}) == sizeof({header})")];
        self.c += &format!("{rust} {{\n");
        for (name, ty) in fields {
            self.c += &format!("\t{ty} {name};\n");
            claims.push(format!(
                "offsetof({rust}, {name}) == offsetof({header}, {name})"
            ));
            claims.push(format!(
                "__builtin_types_compatible_p({ty}, __typeof__((({header} *)0)->{name}))"
            ));
        }
        self.c += "};\n";
        for claim in claims {
            self.c += &format!("_Static_assert({claim}, \"{claim}\");\n");
        }
        self.names.insert(header);
    }
}

fn agrees_with(options: &[&str]) {
    let mut compiler = Command::new("gcc")
        .args(options)
        .arg(format!("-DNAME_SIZE={}", rtpart_uapi::name::NAME_SIZE))
        .arg(format!("-DMAX_NODES={}", rtpart_uapi::id::MAX_NODES))
        .args(["-ffreestanding", "-fsyntax-only", "-Wall", "-Wpadded"])
        .args(["-Werror", "-xc", "-"])
        .stdin(Stdio::piped())
        .spawn()
        .expect("gcc");
    let program = format!(
        "{HEADER}{}_Static_assert(sizeof(rtpart_handle) == {}, \"a handle\");\n",
        Translation::of_the_library().c,
        rtpart::Handle::SIZE
    );
    let mut input = compiler.stdin.take().unwrap();
    input.write_all(program.as_bytes()).unwrap();
    drop(input);
    assert!(compiler.wait().unwrap().success());
}

#[test]
fn prototypes_and_layouts_agree() {
    agrees_with(&[]);
}

/// There `size_t` and `uint64_t` differ.
#[test]
#[cfg(target_arch = "x86_64")]
fn they_agree_in_32_bits() {
    agrees_with(&["-m32"]);
}

#[test]
fn nothing_of_the_header_goes_unchecked() {
    let (public, _inline) = HEADER.split_once("Not for programs to use").unwrap();
    let declarations = public
        .lines()
        .filter(|it| it.starts_with(char::is_lowercase));
    let function = |line: &'static str| line.split_once('(')?.0.rsplit([' ', '*']).next();
    let declared: BTreeSet<_> = declarations
        .filter_map(|line| function(line).or_else(|| line.strip_suffix(" {")))
        .collect();

    let names = Translation::of_the_library().names;
    let others = [IN_C, ["struct rtpart_handle", "extern \"C\""]].concat();
    assert_eq!(
        declared,
        names.iter().map(String::as_str).chain(others).collect()
    );
}
