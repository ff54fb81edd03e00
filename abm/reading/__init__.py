"""Files in, `Feeder` out, with every repair and doubt reported. Start at `feeder_folder`."""
