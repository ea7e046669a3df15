package guides

import "os/exec"

func makeCertificates(d *desk) {
	if _, err := exec.LookPath("openssl"); err != nil {
		d.t.Skip("openssl is not on PATH")
	}
	d.Run(d.t, "docs/host.md", "Certificates")
	d.Env = append(d.Env, "NATS_CA=ca.crt")
	d.serve("--listen", "127.0.0.1:0", "--listen-tlscert", "server.crt", "--listen-tlskey", "server.key")
	d.expect("epoch 1", "keygrove join --group ops --member alice")
}
