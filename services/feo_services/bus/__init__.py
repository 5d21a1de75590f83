"""The ZeroMQ bus. Each service binds its own sockets and readers connect to it: there is no broker."""
