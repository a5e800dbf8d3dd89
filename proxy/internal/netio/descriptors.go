package netio

// descriptorsPerDial counts the duplicate that a new connection has for a moment.
const descriptorsPerDial = 2

// OpenSockets is the number of descriptors that listeners, connections and dials in progress take.
func (n *Network) OpenSockets() int {
	return n.driver.sockets() + descriptorsPerDial*int(n.dialing.Load())
}
