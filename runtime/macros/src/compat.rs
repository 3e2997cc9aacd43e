//! The attributes with tokio's arguments, which call tokio's builder as `async_pi::compat` has it.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{ItemFn, Result, parse_quote};

use crate::arguments::{Arguments, Known};
use crate::entry::{self, Role};

const KNOWN: &[Known] = &[
    ("flavor", "\"current_thread\""),
    ("worker_threads", "2"),
    ("start_paused", "true"),
    ("name", "\"engine\""),
    ("crate", "\"async_pi::compat\""),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Flavor {
    CurrentThread,
    MultiThread,
    Local,
}

const FLAVORS: &[(&str, Flavor)] = &[
    ("current_thread", Flavor::CurrentThread),
    ("multi_thread", Flavor::MultiThread),
    ("local", Flavor::Local),
];

pub fn rewrite(role: Role, arguments: TokenStream, function: &mut ItemFn) -> Result<()> {
    let arguments = Arguments::parse(arguments, KNOWN)?;
    let root = arguments.root(parse_quote!(::async_pi::compat))?;
    let flavor = match (arguments.get("flavor"), role) {
        (Some(flavor), _) => flavor.choice(FLAVORS)?,
        (None, Role::Main) => Flavor::MultiThread,
        (None, Role::Test) => Flavor::CurrentThread,
    };

    let mut builder = match flavor {
        Flavor::MultiThread => quote!(#root::runtime::Builder::new_multi_thread()),
        _ => quote!(#root::runtime::Builder::new_current_thread()),
    };
    builder.extend(quote!(.enable_all()));
    if let Some(workers) = arguments.get("worker_threads") {
        let count = workers.count()?;
        if flavor != Flavor::MultiThread {
            return Err(workers.misplaced("needs `flavor = \"multi_thread\"`"));
        }
        builder.extend(quote!(.worker_threads(#count)));
    }
    if let Some(paused) = arguments.flag("start_paused")? {
        if flavor == Flavor::MultiThread {
            return Err(paused.misplaced("needs `flavor = \"current_thread\"`"));
        }
        builder.extend(quote_spanned!(paused.span()=> .start_paused(true)));
    }
    if let Some(name) = arguments.get("name") {
        let text = name.text()?;
        builder.extend(quote_spanned!(name.span()=> .name(#text)));
    }
    builder.extend(match arguments.get("flavor") {
        Some(local) if flavor == Flavor::Local => {
            quote_spanned!(local.span()=> .build_local(::core::default::Default::default()))
        }
        _ => quote!(.build()),
    });

    let (runtime, body) = (entry::started(builder), entry::body(function));
    function.block = parse_quote!({ #runtime.block_on(async #body) });
    Ok(())
}
