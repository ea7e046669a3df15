package servicetest

import (
	"os"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/trust"
)

// Trust returns the keys of the data directory's coordinator.pub, and follows that file.
// A member that must outlast a change of key needs it as its TrustSet.
func (s *Service) Trust() trust.Set {
	s.t.Helper()
	keys, err := trust.LoadSet(datadir.Dir(s.Config.Dir).Trust())
	s.must(err)
	return keys
}

// Operator returns an operator's client, on a connection of its own.
func (s *Service) Operator() admin.Client {
	return admin.Client{Conn: s.Server.Connect(), Verifier: signed.NewVerifier(s.Trust(), s.Config.Namespace)}
}

// AddKey makes a signing key, and copies it to the data directories of standbys.
func (s *Service) AddKey(standbys ...string) trust.ID {
	s.t.Helper()
	id, err := admin.AddKey(datadir.Dir(s.Config.Dir), s.ring(s.Config.Dir))
	s.must(err)
	file, err := os.ReadFile(s.ring(s.Config.Dir).SigningKeyFile(id))
	s.must(err)
	for _, dir := range standbys {
		s.must(secretfile.Create(s.ring(dir).SigningKeyFile(id), file))
	}
	return id
}

// InstallKey makes a key the one that signs.
func (s *Service) InstallKey(id trust.ID) {
	s.t.Helper()
	_, err := s.Operator().InstallKey(Context(s.t), id)
	s.must(err)
}

// RetireKeys retires the replaced keys, here and in the data directories of standbys.
func (s *Service) RetireKeys(standbys ...string) {
	s.t.Helper()
	for _, dir := range append(standbys, s.Config.Dir) {
		_, err := s.Operator().RetireKeys(Context(s.t), datadir.Dir(dir), s.ring(dir))
		s.must(err)
	}
}

// ChangeKey adds a key, installs it, and retires the one before.
func (s *Service) ChangeKey(standbys ...string) trust.ID {
	s.t.Helper()
	id := s.AddKey(standbys...)
	s.InstallKey(id)
	s.RetireKeys(standbys...)
	return id
}

func (s *Service) ring(dir string) keyring.Keyring {
	return keyring.In(dir).With(s.Config.KeyringIdentities)
}

func (s *Service) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}
