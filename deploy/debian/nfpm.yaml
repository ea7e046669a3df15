# The Debian package. tools/release runs nfpm in the directory that it also archives.
name: keygrove
version: ${VERSION}
arch: ${ARCH}
section: net
priority: optional
maintainer: The Keygrove authors
license: MIT
description: |
  Group key service on NATS JetStream
  Keygrove gives a changing group one shared encryption key that only its
  current members hold.
depends:
  - passwd # useradd
  - procps # kill, for a reload
contents:
  - src: bin/*
    dst: /usr/bin/
  - src: deploy/keygrove.service
    dst: /lib/systemd/system/keygrove.service
  - src: deploy/debian/default
    dst: /etc/default/keygrove
    type: config|noreplace
    file_info:
      mode: 0600
  - src: LICENSE
    dst: /usr/share/doc/keygrove/copyright
  - src: ./*.md
    dst: /usr/share/doc/keygrove/
  - src: docs
    dst: /usr/share/doc/keygrove/docs
    type: tree
  - src: deploy/cluster
    dst: /usr/share/doc/keygrove/deploy/cluster
    type: tree
  - src: deploy/kubernetes
    dst: /usr/share/doc/keygrove/deploy/kubernetes
    type: tree
scripts:
  postinstall: deploy/debian/postinst
  preremove: deploy/debian/prerm
  postremove: deploy/debian/postrm
