//! What every attribute does: it turns an `async fn` into one that blocks on a new runtime.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{Attribute, Error, ItemFn, Result, ReturnType, Type, parse_quote};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Main,
    Test,
}

/// Gives a function that is no longer `async` its new body, as the attribute's arguments ask.
pub type Rewrite = fn(Role, TokenStream, &mut ItemFn) -> Result<()>;

pub fn expand(
    role: Role,
    rewrite: Rewrite,
    arguments: TokenStream,
    item: TokenStream,
) -> TokenStream {
    let mut function: ItemFn = match syn::parse2(item.clone()) {
        Ok(function) => function,
        Err(error) => {
            let message = format!("this attribute belongs on an `async fn`: {error}");
            let error = Error::new(error.span(), message).into_compile_error();
            return quote!(#error #item);
        }
    };
    match convert(role, rewrite, arguments, &mut function) {
        Ok(()) => function.into_token_stream(),
        Err(error) => {
            // The function stays, so that this is the only error.
            function.sig.asyncness = None;
            let (error, visibility) = (error.into_compile_error(), function.vis);
            let signature = function.sig;
            quote!(#[allow(warnings)] #visibility #signature { #error })
        }
    }
}

pub fn convert(
    role: Role,
    rewrite: Rewrite,
    arguments: TokenStream,
    function: &mut ItemFn,
) -> Result<()> {
    let signature = &mut function.sig;
    if signature.asyncness.take().is_none() {
        let message = "the `async` keyword is missing from this function";
        return Err(Error::new_spanned(signature.fn_token, message));
    }
    if role == Role::Main && signature.ident == "main" && !signature.inputs.is_empty() {
        let message = "`main` cannot take arguments: read them with `std::env::args`";
        return Err(Error::new_spanned(&signature.inputs, message));
    }
    if role == Role::Test {
        if let Some(second) = function.attrs.iter().find(|attribute| is_test(attribute)) {
            let message = "the function is a test already: remove this attribute";
            return Err(Error::new_spanned(second, message));
        }
        let test = parse_quote!(#[::core::prelude::v1::test]);
        function.attrs.push(test);
    }
    rewrite(role, arguments, function)
}

/// Whether this is the built-in `#[test]`, by its short name or through a prelude.
fn is_test(attribute: &Attribute) -> bool {
    let path = attribute.path();
    let names: Vec<_> = path.segments.iter().map(|part| &part.ident).collect();
    match names[..] {
        [name] => name == "test",
        [_, prelude, _, name] => prelude == "prelude" && name == "test",
        _ => false,
    }
}

/// The type that the function returns, unless that is `()` or `!`.
pub fn result_type(function: &ItemFn) -> Option<&Type> {
    let ReturnType::Type(_, result) = &function.sig.output else {
        return None;
    };
    match &**result {
        Type::Never(_) => None,
        Type::Tuple(tuple) if tuple.elems.is_empty() => None,
        result => Some(result),
    }
}

/// The function's body, for an `async` block.
pub fn body(function: &ItemFn) -> TokenStream {
    // An `async` block takes its type from its first `return`. With this one the body's values are coerced,
    // and its mistakes reported, as they would be in the function.
    let result = result_type(function).filter(|result| !is_opaque(result.to_token_stream()));
    let hint = result.map(|result| {
        quote! {
            if let ::core::option::Option::Some(result) = ::core::option::Option::None::<#result> {
                return result;
            }
        }
    });
    let (mut body, block) = (TokenStream::new(), &function.block);
    block.brace_token.surround(&mut body, |body| {
        body.extend(hint);
        body.extend(block.stmts.iter().map(ToTokens::to_token_stream));
    });
    body
}

/// Whether a type has an `impl Trait` in it, and so cannot be named in an expression.
fn is_opaque(tokens: TokenStream) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(word) => word == "impl",
        TokenTree::Group(group) => is_opaque(group.stream()),
        _ => false,
    })
}

/// An expression for the runtime in `built`, which is an `io::Result`.
pub fn started(built: TokenStream) -> TokenStream {
    quote! {
        #built.unwrap_or_else(|error| ::core::panic!("cannot start the runtime: {}", error))
    }
}
