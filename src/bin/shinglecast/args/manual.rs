//! The manual page, made from the same definitions as the help.

use std::io::Write;

use clap::CommandFactory;
use clap_mangen::Man;

use super::Cli;

/// One page in roff, with a section for each subcommand.
pub fn manual() -> Vec<u8> {
    let render = |page: &mut Vec<u8>| -> std::io::Result<()> {
        let mut cli = Cli::command().disable_help_subcommand(true);
        cli.build();
        let top = Man::new(cli.clone());
        top.render_title(page)?;
        top.render_name_section(page)?;
        top.render_synopsis_section(page)?;
        top.render_description_section(page)?;
        let nested = |command: &'_ clap::Command| match command.has_subcommands() {
            true => command.get_subcommands().cloned().collect(),
            false => vec![command.clone()],
        };
        for command in cli.get_subcommands().flat_map(nested) {
            let name = command.get_bin_name().unwrap_or_default().to_uppercase();
            let (examples, part, mut body) =
                (command.get_after_help().cloned(), Man::new(command), Vec::new());
            part.render_synopsis_section(&mut body)?;
            part.render_description_section(&mut body)?;
            part.render_options_section(&mut body)?;
            writeln!(
                page,
                ".SH \"{name}\"\n{}",
                String::from_utf8_lossy(&body).replace(".SH ", ".SS ")
            )?;
            verbatim(page, examples)?;
        }
        writeln!(page, ".SH NOTES")?;
        verbatim(page, cli.get_after_help().cloned())
    };
    let mut page = Vec::new();
    render(&mut page).expect("memory can be written to");
    page
}

fn verbatim(page: &mut Vec<u8>, text: Option<impl ToString>) -> std::io::Result<()> {
    let escaped = text.map(|text| text.to_string().replace('-', "\\-"));
    escaped.map_or(Ok(()), |text| writeln!(page, ".PP\n.nf\n{text}\n.fi"))
}
