package embedded

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/nats-io/nkeys"
	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/base/secretfile"
)

const watchEvery = 100 * time.Millisecond

// operatorKey reads the operator's key, and makes it first if it is missing.
func operatorKey(path string) (nkeys.KeyPair, error) {
	seed, err := secretfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		if _, seed, err = access.NewKey(); err == nil {
			err = secretfile.Create(path, seed)
		}
	}
	if err != nil {
		return nil, err
	}
	key, err := nkeys.ParseDecoratedUserNKey(seed)
	if err != nil {
		return nil, fmt.Errorf("%s is damaged (%w): delete it, and the next start makes a new one", path, err)
	}
	return key, nil
}

func publicKey(key nkeys.KeyPair) string {
	public, _ := key.PublicKey() // fails only for a seed that would not have parsed
	return public
}

// loadUsers lets in the server's own users and those that are listed now.
func (s *Server) loadUsers() error {
	s.loadingUsers.Lock()
	defer s.loadingUsers.Unlock()
	users, revision, err := access.Load(s.dir.Users())
	if err != nil {
		return err
	}
	err = s.gate.SetUsers(append(users,
		access.User{Name: "coordinator", Role: access.Coordinator, NKey: publicKey(s.coordinator)},
		access.User{Name: "operator", Role: access.Operator, NKey: publicKey(s.operator)}))
	if err != nil {
		return err
	}
	return access.Registry(s.dir.Users()).Confirm(revision)
}

// watchUsers applies each change to the users file, until the server closes.
func (s *Server) watchUsers(seen fs.FileInfo) {
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	for {
		select {
		case <-s.stop:
			return
		case <-ticker.C:
		}
		if now := stat(s.dir.Users()); !unchanged(seen, now) {
			seen = now
			if err := s.loadUsers(); err != nil {
				s.log.Error("cannot apply the changed users file", zap.Error(err))
			} else {
				s.log.Info("applied the changed users file")
			}
		}
	}
}
