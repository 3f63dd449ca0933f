"""The fault drill: real traffic through nginx, while parts of the deployment are broken."""
