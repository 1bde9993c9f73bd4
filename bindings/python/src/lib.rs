//! The Python module. `python/shinglecast/_native.pyi` gives its types.
//!
//! Whatever can take long runs detached from the interpreter, on copies or on immutable `bytes`.

mod carousel;
mod errors;
mod options;
mod place;
mod receiver;
mod sender;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    errors::add_to(module)?;
    module.add_class::<sender::Sender>()?;
    module.add_class::<carousel::Edition>()?;
    module.add_class::<carousel::Carousel>()?;
    module.add_class::<receiver::Receiver>()?;
    module.add_class::<receiver::Received>()?;
    module.add_class::<place::Applied>()?;
    module.add_function(wrap_pyfunction!(place::receive, module)?)?;
    module.add_function(wrap_pyfunction!(sender::public_key, module)?)
}
