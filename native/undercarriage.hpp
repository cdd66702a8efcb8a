// The shoes or wheels, divided into contacts.
#pragma once

#include <vector>

namespace zmp {

// A part of a shoe, around a point of the base frame (m, m^2). `length` is along the belt.
struct Contact {
  double x, y, length, area;
};

// Contacts come in strips of `strip_length`, each running along a belt from back to front.
struct Undercarriage {
  std::vector<Contact> contacts;
  int strip_length;
  double middle_x, middle_y;  // of the area that it covers
  double half_length, half_width;
  double half_gauge;  // from the middle to each belt's centre line
  double area;
};

}  // namespace zmp
