//! Arithmetic over GF(p): the field, transforms, polynomials, rational interpolation and roots.
//!
//! Nothing here knows of shingles or packets. Every routine is quasi-linear beyond small sizes.

mod field;
#[cfg(target_arch = "x86_64")]
mod ifma;
mod interpolate;
mod kernel;
mod ntt;
mod points;
mod poly;
mod roots;
#[cfg(test)]
mod tests;

pub(crate) use field::Fp;
pub(crate) use interpolate::{Interpolant, Sample};
pub(crate) use points::{Point, evaluate, evaluate_run};
pub(crate) use poly::Poly;
pub(crate) use roots::roots;
