package ledger

// The codecs, for the fuzz targets.
var (
	EncodeCommit       = (*Commit).encode
	AppendInstallation = Installation.append
	ParseInstallation  = parseInstallation
)

var CommitKeyRecord = (*Ledger).commitKeyRecord
