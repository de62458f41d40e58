name: sbiscope
version: ${VERSION}
version_schema: none
arch: ${ARCH}
section: net
maintainer: The sbiscope project
license: Apache-2.0
description: |
  finds routing loops, and the node at fault, in 5G SBI traffic
  sbiscope reads captures or a mirror port of a 5G core, rebuilds the path of
  each HTTP/2 request through SCPs and SEPPs, and shows it in a web UI.
contents:
  - {src: dist/stage/sbiscope, dst: /usr/bin/sbiscope}
  - {src: dist/stage/man/*, dst: /usr/share/man/man1/}
  - {src: dist/stage/common/completions/sbiscope.bash, dst: /usr/share/bash-completion/completions/sbiscope}
  - {src: dist/stage/common/completions/sbiscope.zsh, dst: /usr/share/zsh/vendor-completions/_sbiscope}
  - {src: dist/stage/common/completions/sbiscope.fish, dst: /usr/share/fish/vendor_completions.d/sbiscope.fish}
  - {src: README.md, dst: /usr/share/doc/sbiscope/README.md}
  - {src: LICENSE, dst: /usr/share/doc/sbiscope/copyright}
  - {src: docs, dst: /usr/share/doc/sbiscope/docs, type: tree}
  - {src: examples, dst: /usr/share/doc/sbiscope/examples, type: tree}
  - {src: deploy/alerts/sbiscope.yml, dst: /usr/share/doc/sbiscope/alerts.yml}
  - {src: deploy/systemd/sbiscope-tap@.service, dst: /lib/systemd/system/sbiscope-tap@.service}
  - {src: deploy/systemd/tap.env, dst: /etc/sbiscope/tap.env, type: config|noreplace, file_info: {mode: 0600}}
