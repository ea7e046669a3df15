package guides

import (
	"os"
	"os/exec"
	"strings"
)

func makeCertificates(d *desk) {
	if _, err := exec.LookPath("openssl"); err != nil {
		d.t.Skip("openssl is not on PATH")
	}
	d.Run(d.t, "docs/host.md", "Certificates")
	d.Env = append(d.Env, "NATS_CA=ca.crt")
	d.serve("--listen", "127.0.0.1:0", "--listen-tlscert", "server.crt", "--listen-tlskey", "server.key")
	d.expect("epoch 1", "keygrove join --group ops --member alice")
}

func encryptTheKeyring(d *desk) {
	bin := d.t.TempDir()
	build := exec.CommandContext(d.t.Context(), "go", "build", "-o", bin, "filippo.io/age/cmd/age-keygen")
	build.Stderr = d.t.Output()
	d.check(build.Run())
	for i, variable := range d.Env {
		if path, ok := strings.CutPrefix(variable, "PATH="); ok {
			d.Env[i] = "PATH=" + bin + string(os.PathListSeparator) + path
		}
	}
	stop := d.serveEmbedded()
	d.Run(d.t, "docs/keyring.md")
	stop()
	d.serve("--listen", "127.0.0.1:0", "--keyring-identity", "next.id")
	d.expect("keyring    encrypted", "keygrove status")
}
