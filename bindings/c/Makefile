# make install PREFIX=/usr/local    both libraries, the header and the pkg-config file
PREFIX ?= /usr/local
PROFILE ?= release
CARGO_TARGET_DIR ?= ../target
BUILT = $(CARGO_TARGET_DIR)/$(if $(filter dev,$(PROFILE)),debug,$(PROFILE))
VERSION = $(shell sed -n 's/^version = "\(.*\)"/\1/p' ../Cargo.toml)
SHARED = $(if $(filter Darwin,$(shell uname)),dylib,so)

.PHONY: all install
all:
	cargo build --locked --profile $(PROFILE) --target-dir $(CARGO_TARGET_DIR)

install: all
	install -d $(DESTDIR)$(PREFIX)/lib/pkgconfig $(DESTDIR)$(PREFIX)/include
	install -m 644 include/shinglecast.h $(DESTDIR)$(PREFIX)/include
	install -m 644 $(BUILT)/libshinglecast.a $(BUILT)/libshinglecast.$(SHARED) $(DESTDIR)$(PREFIX)/lib
	sed -e 's|@PREFIX@|$(PREFIX)|' -e 's|@VERSION@|$(VERSION)|' shinglecast.pc.in \
		> $(DESTDIR)$(PREFIX)/lib/pkgconfig/shinglecast.pc
