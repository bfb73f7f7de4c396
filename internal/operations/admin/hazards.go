package admin

// Hazard names something that a replica relies on, and that is not as it should be.
type Hazard string

// The hazards, which docs/monitoring.md describes.
const (
	Loop        Hazard = "loop"
	Background  Hazard = "background"
	DataFile    Hazard = "data_file"
	Disk        Hazard = "disk"
	Secrets     Hazard = "secrets"
	Certificate Hazard = "certificate"
	Address     Hazard = "address"
	Names       Hazard = "names"
	Connections Hazard = "connections"
	Gossip      Hazard = "gossip"
	Datagrams   Hazard = "datagrams"
	RDMA        Hazard = "rdma"
	Log         Hazard = "log"
	Volatile    Hazard = "volatile"
)

// Hazards has them all, in the order of a report.
var Hazards = []Hazard{Loop, Background, DataFile, Disk, Secrets, Certificate, Address, Names, Connections, Gossip, Datagrams, RDMA, Log, Volatile}
