//! Imports point one way: in no library do the top-level modules form a circle.
//!
//! Cargo holds the crates to that. Within one, this follows every path that starts with `crate` or
//! `super`, also through what `lib.rs` re-exports. Code for tests may look anywhere.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// For each top-level module, those that it names, each with one file that does.
type Imports = BTreeMap<String, BTreeMap<String, PathBuf>>;

/// Gives the text of a file, if it exists.
type Read<'a> = &'a dyn Fn(&Path) -> Option<String>;

struct Library<'a> {
    read: Read<'a>,
    imports: Imports,
    /// For each name that `lib.rs` imports, the first word of its path.
    origins: BTreeMap<String, String>,
}

impl<'a> Library<'a> {
    fn load(source: &Path, read: Read<'a>) -> Self {
        let mut library = Self {
            read,
            imports: Imports::new(),
            origins: BTreeMap::new(),
        };
        let root = source.join("lib.rs");
        library.scan(read(&root).unwrap().parse().unwrap(), &[], source, &root);
        library
    }

    /// Reads code of the module at `path`, whose children are in `directory`.
    fn scan(&mut self, code: TokenStream, path: &[String], directory: &Path, file: &Path) {
        let tokens = without_tests(code);
        let mut rest = &tokens[..];
        while let [token, tail @ ..] = rest {
            rest = tail;
            match (token, word(token).as_deref(), tail) {
                (_, Some("mod"), [TokenTree::Ident(name), body, tail @ ..]) => {
                    self.scan_module(&name.to_string(), body, path, directory, file);
                    rest = tail;
                }
                (_, Some("use"), _) if path.is_empty() => {
                    let mut words = words(tail.iter().take_while(|token| !is(token, ';')).cloned());
                    words.retain(|word| word != "self" && word != "crate");
                    self.origins.extend(
                        words[1..]
                            .iter()
                            .map(|name| (name.clone(), words[0].clone())),
                    );
                }
                (_, Some(start @ ("crate" | "super")), _) if !path.is_empty() => {
                    let mut depth = if start == "crate" { 0 } else { path.len() - 1 };
                    while let [first, second, next, tail @ ..] = rest
                        && is(first, ':')
                        && is(second, ':')
                    {
                        rest = tail;
                        if word(next).as_deref() == Some("super") {
                            depth -= 1;
                            continue;
                        }
                        let named = self.imports.entry(path[0].clone()).or_default();
                        named.extend(
                            heads(next)
                                .into_iter()
                                .filter(|_| depth == 0)
                                .map(|name| (name, file.into())),
                        );
                        break;
                    }
                }
                (TokenTree::Group(group), ..) => self.scan(group.stream(), path, directory, file),
                _ => {}
            }
        }
    }

    fn scan_module(
        &mut self,
        name: &str,
        body: &TokenTree,
        parent: &[String],
        directory: &Path,
        file: &Path,
    ) {
        let (path, directory) = ([parent, &[name.to_owned()]].concat(), directory.join(name));
        self.imports.entry(path[0].clone()).or_default();
        if let TokenTree::Group(body) = body {
            return self.scan(body.stream(), &path, &directory, file);
        }
        let places = [directory.with_extension("rs"), directory.join("mod.rs")];
        let found = places
            .iter()
            .find_map(|file| Some((file, (self.read)(file)?)));
        let (file, text) = found.unwrap_or_else(|| panic!("none of {places:?} exists"));
        self.scan(text.parse().unwrap(), &path, &directory, file);
    }

    /// The other modules that `module` names.
    fn arrows(&self, module: &str) -> impl Iterator<Item = (&String, &PathBuf)> {
        let home = |name: &String| {
            let module = |name| self.imports.get_key_value(name).map(|(name, _)| name);
            module(name).or_else(|| module(self.origins.get(name)?))
        };
        let named = self.imports[module].iter();
        named.filter_map(move |(name, file)| {
            Some((home(name).filter(|&home| home != module)?, file))
        })
    }

    fn leads(&self, from: &str, to: &str) -> bool {
        let (mut seen, mut open) = (BTreeSet::new(), vec![from]);
        while let Some(module) = open.pop() {
            open.extend(
                self.arrows(module)
                    .map(|(next, _)| &**next)
                    .filter(|&next| seen.insert(next)),
            );
        }
        seen.contains(to)
    }

    /// Every import that is part of a circle.
    fn circles(&self) -> BTreeSet<String> {
        let arrows = self
            .imports
            .keys()
            .flat_map(|from| self.arrows(from).map(move |(to, file)| (from, to, file)));
        (arrows.filter(|(from, to, _)| self.leads(to, from)))
            .map(|(from, to, file)| format!("{from} -> {to} in {}", file.display()))
            .collect()
    }
}

fn word(token: &TokenTree) -> Option<String> {
    matches!(token, TokenTree::Ident(_)).then(|| token.to_string())
}

fn is(token: &TokenTree, mark: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == mark)
}

fn words(tokens: impl IntoIterator<Item = TokenTree>) -> Vec<String> {
    let within = |token| match token {
        TokenTree::Group(group) => words(group.stream()),
        token => Vec::from_iter(word(&token)),
    };
    tokens.into_iter().flat_map(within).collect()
}

/// The first word of each path in `a` or `{a::b, c}`.
fn heads(token: &TokenTree) -> Vec<String> {
    let TokenTree::Group(list) = token else {
        return Vec::from_iter(word(token));
    };
    let list = Vec::from_iter(list.stream());
    list.split(|token| is(token, ','))
        .filter_map(<[_]>::first)
        .flat_map(heads)
        .collect()
}

/// Leaves out the items under `#[cfg(test)]` or `#[cfg(all(test, …))]`.
fn without_tests(code: TokenStream) -> Vec<TokenTree> {
    let (mut kept, mut skipping) = (Vec::new(), false);
    for token in code {
        let group = match &token {
            TokenTree::Group(group) => Some((group.delimiter(), group.stream())),
            _ => None,
        };
        match group {
            Some((Delimiter::Brace, _)) if skipping => skipping = false,
            _ if skipping => skipping = !is(&token, ';'),
            Some((Delimiter::Bracket, inside)) if is_for_tests(&words(inside.clone())) => {
                skipping = true
            }
            _ => kept.push(token),
        }
    }
    kept
}

fn is_for_tests(attribute: &[String]) -> bool {
    let has = |wanted| attribute.iter().any(|word| word == wanted);
    attribute.first().is_some_and(|word| word == "cfg") && has("test") && !has("not") && !has("any")
}

fn circles_among(files: &[(&str, &str)]) -> Vec<String> {
    let read = |path: &Path| {
        files
            .iter()
            .find(|(name, _)| Path::new(name) == path)
            .map(|(_, text)| text.to_string())
    };
    Vec::from_iter(Library::load(Path::new(""), &read).circles())
}

#[test]
fn a_circle_is_found_through_lists_parents_and_re_exports() {
    let circles = circles_among(&[
        (
            "lib.rs",
            "mod a; mod b; mod c; mod d; pub use self::a::{Inner as A};",
        ),
        ("a.rs", "use crate::{d::x, b::{y, z}};"),
        ("b/mod.rs", "mod deep;"),
        ("b/deep.rs", "fn f() { super::super::c::g() }"),
        ("c.rs", "macro_rules! m { () => { $crate::A } }"),
        ("d.rs", ""),
    ]);
    assert_eq!(
        circles,
        ["a -> b in a.rs", "b -> c in b/deep.rs", "c -> a in c.rs"]
    );
}

#[test]
fn comments_strings_tests_and_a_modules_own_children_make_no_circle() {
    let b = r#"
        /// [`crate::a`]
        pub(crate) const TEXT: &str = "crate::a";
        mod a {} mod inner { use super::a; }
        #[cfg(test)] mod tests { use crate::a; }
        #[cfg(all(loom, test))] mod models;"#;
    let circles = circles_among(&[
        ("lib.rs", "mod a; mod b;"),
        ("a.rs", "use crate::b;"),
        ("b.rs", b),
    ]);
    assert_eq!(circles, [""; 0]);
}

#[test]
fn no_library_has_a_circle() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let read = |path: &Path| fs::read_to_string(root.join(path)).ok();
    let libraries = [
        "sync/kernel",
        "sync/graph",
        "sync",
        "runtime/macros",
        "runtime",
    ];
    let circles =
        libraries.map(|library| Library::load(&Path::new(library).join("src"), &read).circles());
    let circles = Vec::from_iter(circles.into_iter().flatten());
    assert!(
        circles.is_empty(),
        "these imports form circles:\n{}",
        circles.join("\n")
    );
}
