package guides

func makeCertificates(s *sandbox) {
	s.needs("openssl")
	s.Run(s.t, "docs/host.md", "Certificates")
	s.Env = append(s.Env, "NATS_CA=ca.crt")
	s.serve("--listen", "127.0.0.1:0", "--listen-tlscert", "server.crt", "--listen-tlskey", "server.key")
	s.expect("epoch 1", "keygrove join --group ops --member alice")
}

func encryptTheKeyring(s *sandbox) {
	stop := s.serveEmbedded()
	s.Run(s.t, "docs/keyring.md")
	stop()
	s.serve("--listen", "127.0.0.1:0", "--keyring-identity", "next.id")
	s.expect("keyring    encrypted", "keygrove status")
}
