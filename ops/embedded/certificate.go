package embedded

import (
	"crypto/tls"
	"io/fs"
	"os"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// A certificate is the server's TLS certificate, which follows its files.
type certificate struct {
	certFile, keyFile string
	log               *zap.Logger

	mu                sync.Mutex
	loaded            *tls.Certificate
	certSeen, keySeen fs.FileInfo
}

// reload keeps the loaded certificate if the files are unusable, as they are between
// the renewal of one and of the other.
func (c *certificate) reload() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.load()
}

func (c *certificate) load() error {
	c.certSeen, c.keySeen = stat(c.certFile), stat(c.keyFile)
	loaded, err := secretfile.ReadCertificate(c.certFile, c.keyFile)
	if err != nil {
		return err
	}
	c.loaded = &loaded
	if expiry := loaded.Leaf.NotAfter; time.Now().After(expiry) {
		c.log.Warn("the TLS certificate has expired", zap.String("file", c.certFile), zap.Time("expired", expiry))
	} else {
		c.log.Info("loaded the TLS certificate", zap.String("file", c.certFile), zap.Time("expires", expiry))
	}
	return nil
}

// current first reads the files again if they have changed.
func (c *certificate) current() *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !unchanged(c.certSeen, stat(c.certFile)) || !unchanged(c.keySeen, stat(c.keyFile)) {
		if err := c.load(); err != nil {
			c.log.Error("cannot use the changed TLS certificate; serving the previous one", zap.Error(err))
		}
	}
	return c.loaded
}

// stat returns nil if there is no such file.
func stat(path string) fs.FileInfo {
	info, _ := os.Stat(path)
	return info
}

func unchanged(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.ModTime().Equal(b.ModTime()) && a.Size() == b.Size() && a.Mode() == b.Mode()
}
