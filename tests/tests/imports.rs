// SPDX-License-Identifier: GPL-2.0

//! Imports point one way: no files of the module or of a library import each other in a circle.
//!
//! A re-export is no import. What is reached through one counts for the file that defines it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::iter::Peekable;
use std::path::Path;

use proc_macro2::{token_stream, Delimiter, TokenStream, TokenTree};

type Segments = Vec<String>;
type Tokens = Peekable<token_stream::IntoIter>;

#[derive(Default)]
struct Source {
    /// The names that its `use` items bring in.
    names: BTreeMap<String, Segments>,
    /// The paths that it uses itself.
    paths: Vec<Segments>,
}

fn skip(tokens: &mut Tokens, text: &str) -> bool {
    tokens.next_if(|it| it.to_string() == text).is_some()
}

/// Reads a path or a `use` tree, and gives each leaf with the name that it goes by.
fn leaves(tokens: &mut Tokens, mut path: Segments) -> Vec<(String, Segments)> {
    let is_part = |token: &TokenTree| match token {
        TokenTree::Group(group) => group.delimiter() == Delimiter::Brace,
        other => matches!(other, TokenTree::Ident(_)),
    };
    while let Some(part) = tokens.next_if(is_part) {
        if let TokenTree::Group(group) = part {
            let (mut inner, mut all) = (group.stream().into_iter().peekable(), Vec::new());
            while inner.peek().is_some() {
                all.extend(leaves(&mut inner, path.clone()));
                inner.next();
            }
            return all;
        }
        path.extend(Some(part.to_string()).filter(|it| it != "self"));
        if !(skip(tokens, ":") && skip(tokens, ":")) {
            break;
        }
    }
    let alias = skip(tokens, "as").then(|| tokens.next()).flatten();
    let name = alias.map(|it| it.to_string()).or(path.last().cloned());
    name.map(|name| (name, path)).into_iter().collect()
}

impl Source {
    fn read(&mut self, stream: TokenStream) {
        let mut tokens = stream.into_iter().peekable();
        while tokens.peek().is_some() {
            let is_public = skip(&mut tokens, "pub");
            tokens.next_if(|it| is_public && matches!(it, TokenTree::Group(_)));
            let is_use = skip(&mut tokens, "use");
            if is_use || matches!(tokens.peek(), Some(TokenTree::Ident(_))) {
                for (name, path) in leaves(&mut tokens, Vec::new()) {
                    if is_use {
                        self.names.insert(name.clone(), path.clone());
                    }
                    if !(is_use && is_public) && (path.len() > 1 || self.names.contains_key(&name))
                    {
                        self.paths.push(path);
                    }
                }
            } else if let Some(TokenTree::Group(group)) = tokens.next() {
                self.read(group.stream());
            }
        }
    }
}

#[derive(Default)]
struct Crate(BTreeMap<Segments, Source>);

impl Crate {
    fn add(&mut self, module: Segments, text: &str) {
        let source = self.0.entry(module).or_default();
        source.read(text.parse().expect("Rust"));
    }

    fn add_directory(&mut self, directory: &Path, module: &[String]) {
        for entry in fs::read_dir(directory).unwrap() {
            let path = entry.unwrap().path();
            let stem = path.file_stem().unwrap().to_str().unwrap();
            let mut inner = module.to_vec();
            if !["mod", "lib", "rtpart_main"].contains(&stem) {
                inner.push(stem.into());
            }
            if path.is_dir() {
                self.add_directory(&path, &inner);
            } else if path.extension().is_some_and(|it| it == "rs") {
                self.add(inner, &fs::read_to_string(path).unwrap());
            }
        }
    }

    /// The module that defines what `path` means in `module`. For another crate's, it is `module`.
    fn resolve(&self, module: &[String], path: &[String]) -> Segments {
        let Some((first, rest)) = path.split_first() else {
            return module.to_vec();
        };
        let child = [module, std::slice::from_ref(first)].concat();
        let imported = self.0.get(module).and_then(|it| it.names.get(first));
        match (first.as_str(), imported.filter(|it| it[0] != *first)) {
            ("crate", _) => self.resolve(&[], rest),
            ("super", _) => self.resolve(&module[..module.len().saturating_sub(1)], rest),
            _ if self.0.contains_key(&child) => self.resolve(&child, rest),
            (_, Some(full)) => self.resolve(module, &[full, rest].concat()),
            (_, None) => module.to_vec(),
        }
    }

    /// Each pair of a module and another that it imports.
    fn imports(&self) -> BTreeSet<(&Segments, Segments)> {
        let mut imports = BTreeSet::new();
        for (module, source) in &self.0 {
            let others = source.paths.iter().map(|it| self.resolve(module, it));
            imports.extend(others.filter(|it| it != module).map(|it| (module, it)));
        }
        assert!(!imports.is_empty(), "no import was found");
        imports
    }

    /// The modules that are left when those that lie on no way between circles are taken out.
    fn tangled(&self) -> Vec<String> {
        let mut imports = self.imports();
        loop {
            let before = imports.clone();
            imports.retain(|(from, to)| {
                before.iter().any(|it| it.0 == to) && before.iter().any(|it| it.1 == **from)
            });
            if imports == before {
                let describe = |(from, to): (&Segments, Segments)| {
                    format!("{} -> {}", from.join("::"), to.join("::"))
                };
                return imports.into_iter().map(describe).collect();
            }
        }
    }
}

#[test]
fn a_circle_through_a_re_export_is_found() {
    let mut made_up = Crate::default();
    made_up.add(vec![], "mod a; mod b; mod c; pub use a::A;");
    made_up.add(vec!["a".into()], "use crate::{b::{self, B}};");
    made_up.add(vec!["b".into()], "fn f() { super::A::new() }");
    made_up.add(vec!["c".into()], "use crate::A;");
    assert_eq!(made_up.tangled(), ["a -> b", "b -> a"]);
}

#[test]
fn imports_point_one_way() {
    let top = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    for directory in ["module", "uapi/src", "userlib/src", "userlib/capi/src"] {
        let mut sources = Crate::default();
        sources.add_directory(&top.join(directory), &[]);
        assert_eq!(sources.tangled(), [""; 0], "in {directory}");
    }
}

#[test]
fn the_library_s_folders_import_only_from_those_below() {
    const UPWARDS: [&str; 6] = ["sys", "backend", "attach", "ops", "reader", "stash"];
    let level = |module: &[String]| {
        UPWARDS
            .iter()
            .position(|name| module.first().is_some_and(|first| first == name))
    };
    let mut sources = Crate::default();
    sources.add_directory(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("../userlib/src"),
        &[],
    );
    for (from, to) in sources.imports() {
        let is_downwards = level(from)
            .zip(level(&to))
            .is_none_or(|(from, to)| from >= to);
        assert!(is_downwards, "{from:?} imports {to:?}");
    }
}
