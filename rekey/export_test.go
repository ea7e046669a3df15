package rekey

import "github.com/keygrove/keygrove/tree"

// The steps of the key schedule, for tests that play the outsider.
var (
	LeafSecret    = leafSecret
	NodeSecret    = nodeSecret
	NodeMask      = nodeMask
	EpochSecret   = epochSecret
	Confirmation  = confirmation
	Xor           = xor
	WelcomeInfo   = welcomeInfo
	SealCipher    = EpochKey.cipher
	ParseSecrets  = parseWelcome
	EncodeSecrets = (*Welcome).secrets
)

// KeepKey is the fault that the secrecy test must catch: a node that should have had
// a new secret keeps an old one.
func (s *Sender) KeepKey(node tree.Ref, old Secret) {
	s.nodes[node.Slot()].secret = old
	for above := s.tree.Parent(node); above != tree.None; above = s.tree.Parent(above) {
		s.nodes[above.Slot()].secret = Secret{}
	}
}
