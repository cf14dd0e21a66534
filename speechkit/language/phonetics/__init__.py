"""What phones sound like, whatever the alphabet that names them."""
