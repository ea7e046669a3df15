package agent

import (
	"crypto/tls"
	"log/slog"
	"sync/atomic"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// ServerTLS reads the certificate again for each connection, so that a renewed one takes
// effect. While the files do not load, as in the middle of a renewal, the last one stays.
func ServerTLS(certFile, keyFile string, logger *slog.Logger) (*tls.Config, error) {
	var current atomic.Pointer[tls.Certificate]
	load := func() error {
		certificate, err := secretfile.ReadCertificate(certFile, keyFile)
		if err == nil {
			current.Store(&certificate)
		}
		return err
	}
	if err := load(); err != nil {
		return nil, err
	}
	var failing atomic.Bool
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		if err := load(); !failing.Swap(err != nil) && err != nil {
			logger.Warn("keeping the last TLS certificate", "error", err)
		}
		return current.Load(), nil
	}}, nil
}
