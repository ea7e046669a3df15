package secretfile

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
)

// ReadCertificate returns a TLS certificate with its key. One file may hold both.
func ReadCertificate(certFile, keyFile string) (tls.Certificate, error) {
	chain, err := ReadText(certFile)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("read the TLS certificate: %w", err)
	}
	key, err := ReadText(keyFile)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("read the TLS key: %w", err)
	}
	defer clear(key)
	certificate, err := tls.X509KeyPair(chain, key)
	if err != nil && bytes.Contains(key, []byte("ENCRYPTED")) {
		return certificate, fmt.Errorf("the TLS key %s has a passphrase: remove it with openssl pkey", keyFile)
	}
	if err == nil && certificate.Leaf == nil { // as with GODEBUG=x509keypairleaf=0
		certificate.Leaf, err = x509.ParseCertificate(certificate.Certificate[0])
	}
	if err != nil {
		return certificate, fmt.Errorf("load the TLS certificate %s and key %s: %w", certFile, keyFile, err)
	}
	return certificate, nil
}

// ReadAuthorities returns the TLS certificate authorities in a file.
func ReadAuthorities(path string) (*x509.CertPool, error) {
	text, err := ReadText(path)
	if err != nil {
		return nil, fmt.Errorf("read the TLS certificate authorities: %w", err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate in PEM", path)
	}
	return pool, nil
}
